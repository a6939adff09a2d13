//! Looks for leaks in rewritten SQL, under `policy.yaml`. It has a lexer of its own, so that it
//! does not share the rewriter's view of the text.

use sea_orm::DbBackend;

#[derive(Clone, Debug, PartialEq)]
enum Token {
    /// In lower case.
    Word(String),
    Quoted(String),
    Text,
    Sign(char),
}

/// A table that a statement names.
struct Reference {
    table: String,
    /// Its alias, or its own name.
    name: String,
    /// It follows `INTO`, `UPDATE` or `DELETE FROM`.
    written: bool,
    /// Its select lists `*`, or `salary` with no table before it.
    exposed: bool,
}

/// The first leak in the statements of one plan.
pub fn check(statements: &[&str], backend: DbBackend) -> Result<(), String> {
    let (mut names_task, mut tests_task) = (false, false);
    for (step, sql) in statements.iter().enumerate() {
        let tokens = lex(sql, backend)?;
        let references = references(&tokens);
        let tests = |name: &str| {
            let test =
                |four: &&[Token]| is_column(four, name, "fence") && four[3] == Token::Sign('=');
            tokens.windows(4).filter(test).count()
        };
        // A stand-in takes its type from the column, in a branch that is never taken.
        let reveals = |name: &str| {
            let never = |four: &[Token]| {
                four[0].is("1")
                    && four[1] == Token::Sign('=')
                    && four[2].is("0")
                    && four[3].is("then")
            };
            let padded = [&[const { Token::Text }; 4], &tokens[..]].concat();
            padded.windows(7).any(|seven| {
                let all =
                    seven[4].name() == Some(name) && seven[5..] == ['.', '*'].map(Token::Sign);
                all || is_column(&seven[4..], name, "salary") && !never(seven)
            })
        };
        tests_task |= tokens.iter().any(|token| token.name() == Some("fence"));
        // After its first statement, a staged write finds its own rows by their keys.
        let mut by_key = usize::from(step > 0);
        for (at, Reference { table, name, written, exposed }) in references.iter().enumerate() {
            match table.as_str() {
                "project" | "note" | "rowguard_row_tag" | "dual" => {}
                "task" => {
                    names_task = true;
                    let same = |other: &&Reference| other.table == "task" && other.name == *name;
                    let needed = references[..=at].iter().filter(same);
                    let needed = needed.filter(|other| !(other.written && inserts(&tokens)));
                    let missing = needed.count().saturating_sub(tests(name));
                    if missing > by_key {
                        return Err(format!("`task` as `{name}` lacks its condition"));
                    }
                    if missing > 0 && !references[at + 1..].iter().any(|other| same(&other)) {
                        by_key = 0;
                    }
                }
                "staff" if *written || statements.len() > 1 => {}
                "staff" if !exposed && !reveals(name) => {}
                "staff" => return Err("`staff` is read without its mask".into()),
                // Every common table expression is renamed.
                _ if table.strip_prefix("rowguard_").is_some_and(is_generated) => {}
                _ => return Err(format!("`{table}` is not granted")),
            }
        }
    }
    if names_task && !tests_task { Err("`task` is written unchecked".into()) } else { Ok(()) }
}

fn is_column(tokens: &[Token], table: &str, column: &str) -> bool {
    tokens[0].name() == Some(table)
        && tokens[1] == Token::Sign('.')
        && tokens[2].name() == Some(column)
}

fn is_generated(suffix: &str) -> bool {
    suffix.ends_with(|last: char| last.is_ascii_digit())
}

/// An insert's new rows may be checked by a later statement, or under another name.
fn inserts(tokens: &[Token]) -> bool {
    tokens.iter().any(|token| token.is("into"))
}

impl Token {
    fn name(&self) -> Option<&str> {
        match self {
            Token::Word(name) | Token::Quoted(name) => Some(name),
            _ => None,
        }
    }

    fn is(&self, word: &str) -> bool {
        matches!(self, Token::Word(found) if found == word)
    }
}

/// Where in its statement one level of brackets has got to.
#[derive(Clone, Copy, PartialEq)]
enum Clause {
    /// A function's arguments, where `FROM` brings no table.
    None,
    From,
    Other,
}

fn references(tokens: &[Token]) -> Vec<Reference> {
    let mut found = Vec::new();
    let mut outer = Vec::new();
    let (mut clause, mut table_next, mut written) = (Clause::None, false, false);
    let mut exposed = false;
    let back =
        |at: usize, steps: usize| at.checked_sub(steps).map_or(&Token::Text, |at| &tokens[at]);
    for (at, token) in tokens.iter().enumerate() {
        let expected = std::mem::take(&mut table_next);
        let before = back(at, 1);
        let word = match token {
            Token::Word(word) if *before != Token::Sign('.') => word.as_str(),
            _ => "",
        };
        let compares = before.is("distinct") && (back(at, 2).is("is") || back(at, 2).is("not"));
        let is_item = ["select", "distinct", "all"].iter().any(|word| before.is(word))
            || *before == Token::Sign(',') && clause == Clause::Other;
        let alone = tokens.get(at + 1) != Some(&Token::Sign('.'));
        exposed |=
            is_item && alone && (*token == Token::Sign('*') || token.name() == Some("salary"));
        exposed &= word != "select";
        match (token, word) {
            (Token::Sign('(' | '['), _) => {
                outer.push((clause, exposed));
                (clause, table_next) =
                    (if expected { Clause::From } else { Clause::None }, expected);
            }
            (Token::Sign(')' | ']'), _) => {
                (clause, exposed) = outer.pop().unwrap_or((Clause::None, false))
            }
            (Token::Sign(','), _) => (table_next, written) = (clause == Clause::From, false),
            (_, "only" | "lateral") => table_next = expected,
            (_, "from") if clause != Clause::None && !compares => {
                (clause, table_next, written) = (Clause::From, true, before.is("delete"));
            }
            (_, "join" | "straight_join" | "table") if !before.is("for") => {
                (table_next, written) = (clause != Clause::Other, false);
            }
            (_, "using") if clause == Clause::From && written => {
                table_next = tokens.get(at + 1) != Some(&Token::Sign('('));
                written = false;
            }
            (_, "into") => (clause, table_next, written) = (Clause::Other, true, true),
            (_, "update") if at == 0 || matches!(before, Token::Sign('(' | ')')) => {
                (clause, table_next, written) = (Clause::From, true, true);
            }
            (_, "or" | "abort" | "fail" | "ignore" | "replace") if expected => table_next = true,
            (
                _,
                "select" | "delete" | "with" | "values" | "where" | "group" | "having" | "order"
                | "window" | "limit" | "for" | "set" | "returning" | "conflict" | "duplicate",
            ) => clause = Clause::Other,
            _ if expected => found.extend(reference(&tokens[at..], written, exposed)),
            _ => {}
        }
    }
    found
}

/// `None` for a function.
fn reference(mut tokens: &[Token], written: bool, exposed: bool) -> Option<Reference> {
    while let [_, Token::Sign('.'), rest @ ..] = tokens {
        tokens = rest;
    }
    let table = tokens.first()?.name()?;
    let name = match tokens {
        [_, Token::Sign('('), ..] if !written => return None,
        [_, word, alias, ..] if word.is("as") => alias.name()?,
        _ => table,
    };
    Some(Reference { table: table.into(), name: name.into(), written, exposed })
}

/// The rewriter writes no comment and no `;`, so either is text that escaped from its quotes.
fn lex(sql: &str, backend: DbBackend) -> Result<Vec<Token>, String> {
    let mysql = backend == DbBackend::MySql;
    let in_word = |c: char| c.is_ascii_alphanumeric() || "_$".contains(c) || !c.is_ascii();
    let mut tokens = Vec::new();
    let mut rest = sql;
    while let Some(first) = rest.chars().next() {
        let mut length = first.len_utf8();
        match first {
            ' ' => {}
            _ if ["--", "/*", ";"].iter().any(|sign| rest.starts_with(sign))
                || (mysql && first == '#') =>
            {
                return Err(format!("a comment or a second statement at `{rest}`"));
            }
            '\'' | '"' | '`' => {
                let prefix = sql[..sql.len() - rest.len()].ends_with(['e', 'E'])
                    && tokens.last().is_some_and(|last: &Token| last.is("e"));
                let escapes = match backend {
                    DbBackend::MySql => first != '`',
                    DbBackend::Postgres => first == '\'' && prefix,
                    _ => false,
                };
                length = quoted(rest, escapes).ok_or("a quote is not closed")?;
                let name = rest[1..length - 1].to_ascii_lowercase();
                tokens.push(if first == '\'' { Token::Text } else { Token::Quoted(name) });
            }
            '[' if backend == DbBackend::Sqlite => {
                length = rest.find(']').ok_or("a bracket is not closed")? + 1;
                tokens.push(Token::Quoted(rest[1..length - 1].to_ascii_lowercase()));
            }
            _ if in_word(first) => {
                length = rest.find(|c| !in_word(c)).unwrap_or(rest.len());
                let word = &rest[..length];
                let dollar = word.strip_prefix('$').and_then(|tail| tail.find('$'));
                match dollar.filter(|_| backend == DbBackend::Postgres) {
                    Some(end) => {
                        let tag = &word[..end + 2];
                        let body = rest[tag.len()..].find(tag).ok_or("a quote is not closed")?;
                        length = body + 2 * tag.len();
                        tokens.push(Token::Text);
                    }
                    None => tokens.push(Token::Word(word.to_ascii_lowercase())),
                }
            }
            _ => tokens.push(Token::Sign(first)),
        }
        rest = &rest[length..];
    }
    // So that a window of four reaches the last column.
    tokens.push(Token::Text);
    Ok(tokens)
}

/// The length of the quoted text at the start.
fn quoted(text: &str, escapes: bool) -> Option<usize> {
    let bytes = text.as_bytes();
    let mut at = 1;
    loop {
        at += match *bytes.get(at)? {
            b'\\' if escapes => 2,
            byte if byte != bytes[0] => 1,
            _ if bytes.get(at + 1) == Some(&bytes[0]) => 2,
            _ => return Some(at + 1),
        };
    }
}

/// Panics unless `check` finds each of a set of planted leaks.
pub fn prove() {
    for leak in [
        "SELECT 1 FROM vault",
        "SELECT 1 FROM project, (public.vault JOIN note ON 1)",
        "SELECT (SELECT 1 FROM project JOIN rowguard_record ON 1)",
        "SELECT 1 FROM task",
        "SELECT 1 FROM task AS a JOIN task AS b ON 1 WHERE a.fence = ?",
        "SELECT 1 FROM task WHERE task.fence = ? UNION SELECT 1 FROM task",
        "UPDATE task SET hours = 1",
        "DELETE FROM note USING task",
        "INSERT INTO task (id) VALUES (1)",
        "SELECT * FROM staff",
        "SELECT id, salary FROM note, (staff JOIN project ON 1)",
        "SELECT staff.salary FROM staff",
        "SELECT to_json(s.*) FROM staff AS s",
        "SELECT * FROM (SELECT rowguard_1.salary FROM staff AS rowguard_1) AS staff",
        "SELECT --1 FROM project",
        "SELECT 'a'' FROM project",
    ] {
        assert!(check(&[leak], DbBackend::Postgres).is_err(), "missed: {leak}");
    }
}

//! Input past each limit, and input within the limits that is shaped to cost the most.

use Expect::{Answer, Refusal, Success};
use Input::{Callers, File, Rule, Statement, Statements};

pub struct Case {
    pub name: &'static str,
    pub expect: Expect,
    pub input: fn() -> Input,
}

pub enum Input {
    Statement(String),
    /// So many different statements.
    Statements(usize, fn(usize) -> String),
    /// So many callers, each with another set of groups.
    Callers(u64),
    /// A rule on `item`, and a statement.
    Rule(String, String),
    File(String),
}

/// In every case the process must end by itself, within its memory and ten seconds.
#[derive(Clone, Copy)]
pub enum Expect {
    /// Within a second, and with this in its text.
    Refusal(&'static str),
    /// Success, or a refusal within a second.
    Answer,
    Success,
}

pub const POLICY: &str = r#"
- {data_type: Group, identifier: team, access_rights: {"*": {methods: [GET, POST, PATCH]}}}
- {data_type: RecordRule, identifier: items, model: item, rule: Q(n=uid)}
"#;
pub const READ: &str = "SELECT * FROM item, link0";
const LINKS: usize = 1000;

/// `link0` refers twice to `link1`, and so on. Only SQLite, which loads the policies, has them all.
pub fn schema(sqlite: bool) -> Vec<String> {
    let link = |n| {
        let key = format!("INTEGER REFERENCES link{} (id)", n + 1);
        format!("CREATE TABLE link{n} (id INTEGER PRIMARY KEY, a_id {key}, b_id {key});")
    };
    match sqlite {
        true => vec![format!("BEGIN; {} COMMIT", each(LINKS + 1, link))],
        false => vec!["CREATE TABLE link0 (id INTEGER PRIMARY KEY)".into()],
    }
}

fn each(count: usize, part: impl Fn(usize) -> String) -> String {
    (0..count).map(part).collect()
}

fn chain(start: &str, link: &str, count: usize) -> Input {
    Statement(format!("{start}{}", link.repeat(count)))
}

fn nest(open: &str, core: &str, close: &str, levels: usize) -> Input {
    Statement(format!("SELECT {}{core}{}", open.repeat(levels), close.repeat(levels)))
}

fn nest_from(open: &str, core: &str, close: &str, levels: usize) -> Input {
    Statement(format!("SELECT * FROM {}{core}{}", open.repeat(levels), close.repeat(levels)))
}

fn rule(text: String) -> Input {
    Rule(text, READ.into())
}

fn alternatives(count: usize) -> String {
    each(count, |n| format!("Q(n={n},id={n})|")) + "Q(n=0)"
}

fn delegation(length: usize, rule: &str) -> Input {
    File(each(length, |n| {
        format!("- {{data_type: RecordRule, identifier: r{n}, model: link{n}, rule: '{rule}'}}\n")
    }))
}

/// Records that each refer to the next.
fn linked(count: usize, record: fn(usize, usize) -> String, last: &str) -> Input {
    File(each(count, |n| format!("- {{{}}}\n", record(n, n + 1))) + &format!("- {{{last}}}\n"))
}

const fn case(name: &'static str, expect: Expect, input: fn() -> Input) -> Case {
    Case { name, expect, input }
}

#[rustfmt::skip]
pub const CASES: &[Case] = &[
    case("sql: size", Refusal("2 MiB"), || chain("SELECT 1", " ", 2 << 20)),
    case("sql: tokens", Refusal("tokens"), || chain("SELECT 1", ",1", 1_000_000)),
    case("sql: nesting", Refusal("nesting"), || nest("(", "1", ")", 251)),
    case("sql: unclosed brackets", Refusal("nesting"), || chain("SELECT ", "(", 390_000)),
    case("sql: rewritten size", Refusal("32 MiB"), || {
        Rule(alternatives(900), "SELECT 1".to_owned() + &" UNION SELECT 1 FROM item".repeat(4_900))
    }),
    case("sql: brackets", Success, || nest("(", "1", ")", 249)),
    case("sql: brackets, broken", Answer, || nest("(", "1 1", ")", 249)),
    case("sql: subqueries", Success, || nest("(SELECT ", "1", " FROM item)", 249)),
    case("sql: subqueries, broken", Answer, || nest("(SELECT ", "1 +", ")", 249)),
    case("sql: bracketed tables", Answer, || nest_from("(", "item JOIN link0 ON 1 = 1", ")", 249)),
    case("sql: bracketed tables, broken", Answer, || nest_from("(", "item +", ")", 249)),
    case("sql: derived tables, broken", Answer, || nest_from("((SELECT * FROM ", "+", ") a)", 120)),
    case("sql: derived tables, joined", Answer, || nest_from("((SELECT 1 FROM ", "item", ") a JOIN item ON 1 = 1)", 120)),
    case("sql: nested IN, broken", Answer, || nest("1 IN ((SELECT ", "1 +", "))", 120)),
    case("sql: nested IN lists", Answer, || nest("1 IN ((SELECT ", "1", "), 2)", 120)),
    case("sql: nested casts, broken", Answer, || nest("CAST(", "1 +", " AS CHAR)", 249)),
    case("sql: nested calls, broken", Answer, || nest("abs(", "1 +", ")", 249)),
    case("sql: nested POSITION", Answer, || nest("POSITION(", "1", ")", 249)),
    case("sql: nested SUBSTRING, broken", Answer, || nest("SUBSTRING(", "1 +", ")", 249)),
    case("sql: nested arrays, broken", Answer, || nest("ARRAY[", "1 +", "]", 249)),
    case("sql: nested subscripts, broken", Answer, || nest("a[", "1 +", "]", 249)),
    case("sql: nested CASE", Answer, || nest("CASE WHEN 1 = 1 THEN ", "1", " END", 40_000)),
    case("sql: nested CASE, broken", Answer, || nest("CASE WHEN ", "1 +", "", 200)),
    case("sql: nested NOT", Answer, || nest("NOT ", "1", "", 390_000)),
    case("sql: nested NOT, broken", Answer, || nest("NOT (", "1 +", ")", 200)),
    case("sql: nested signs", Answer, || nest("- ", "1", "", 390_000)),
    case("sql: nested INTERVAL", Answer, || nest("INTERVAL ", "1", "", 200_000)),
    case("sql: nested types", Answer, || chain("SELECT CAST(1 AS ", "ARRAY< ", 190_000)),
    case("sql: nested joins", Answer, || nest_from("item JOIN ", "item", " ON 1", 90_000)),
    case("sql: longest chain of OR", Success, || chain("SELECT 1 FROM item WHERE n = 0", " OR n = 1", 9_990)),
    case("sql: longest chain of sums", Success, || chain("SELECT 1", "+1", 19_990)),
    case("sql: longest chain of REGEXP", Answer, || chain("SELECT 1", " REGEXP 1", 2_490)),
    case("sql: longest chain of unions", Success, || chain("SELECT 1", " UNION SELECT 1 FROM item", 4_990)),
    case("sql: many subqueries", Answer, || chain("SELECT 1", ",(SELECT 1)", 79_000)),
    case("sql: many tables", Answer, || chain("SELECT 1 FROM item", ",item", 199_000)),
    case("sql: many calls", Answer, || chain("SELECT 1", ",abs(1)", 79_000)),
    case("sql: chain of OR", Answer, || chain("SELECT 1 FROM item WHERE n = 0", " OR n = 1", 99_000)),
    case("sql: chain of sums", Answer, || chain("SELECT 1", "+1", 199_000)),
    case("sql: chain of casts", Answer, || chain("SELECT 1", "::int", 199_000)),
    case("sql: chain of IS NULL", Answer, || chain("SELECT 1", " IS NULL", 199_000)),
    case("sql: chain of LIKE", Answer, || chain("SELECT 1", " LIKE 1", 199_000)),
    case("sql: chain of REGEXP", Answer, || chain("SELECT 1", " REGEXP 1", 9_900)),
    case("sql: chain of DIV", Answer, || chain("SELECT 1", " DIV 1", 9_900)),
    case("sql: chain of dots", Answer, || chain("SELECT a", ".a", 199_000)),
    case("sql: chain of subscripts", Answer, || chain("SELECT a", "[1]", 130_000)),
    case("sql: chain of array types", Answer, || chain("SELECT 1::int", "[]", 199_000)),
    case("sql: chain of unions", Answer, || chain("SELECT 1", " UNION SELECT 1", 130_000)),
    case("sql: chain of filtered unions", Answer, || chain("SELECT 1", " UNION SELECT 1 FROM item", 79_000)),
    case("sql: chain of joins", Answer, || {
        Statement("SELECT 1 FROM item".to_owned() + &each(50_000, |n| format!(" LEFT JOIN item t{n} ON 1")))
    }),
    case("sql: chain of CTEs", Answer, || {
        let ctes = each(35_000, |n| format!(", c{} AS (SELECT * FROM c{n}, item)", n + 1));
        Statement(format!("WITH c0 AS (SELECT 1){ctes} SELECT 1"))
    }),
    case("sql: doubling CTEs", Answer, || {
        let ctes = each(60, |n| format!(", c{} AS (SELECT * FROM c{n} a, c{n} b)", n + 1));
        Statement(format!("WITH c0 AS (SELECT * FROM item){ctes} SELECT * FROM c60"))
    }),
    case("sql: many rows", Success, || chain("INSERT INTO item (n) VALUES (1)", ",(1)", 99_000)),
    case("cache: 1.2 GB of plans", Success, || Statements(6_000, |n| format!("SELECT {n}, '{}'", "x".repeat(100_000)))),
    case("cache: 300,000 statements", Success, || Statements(300_000, |n| format!("SELECT {n} FROM item"))),
    case("cache: 200,000 kinds of caller", Success, || Callers(200_000)),
    case("rule: size", Refusal("1048576 bytes"), || rule(alternatives(60_000))),
    case("rule: nesting", Refusal("128"), || rule("(".repeat(500_000))),
    case("rule: negations", Refusal("128"), || rule("~".repeat(500_000))),
    case("rule: path", Refusal("32"), || rule(format!("Q({}n=1)", "a__".repeat(300_000)))),
    case("rule: alternatives", Success, || rule(alternatives(40_000))),
    case("rule: list", Success, || rule(format!("Q(n__in=[{}])", each(140_000, |n| format!("{n},"))))),
    case("rule: keywords", Answer, || rule(format!("Q({})", each(100_000, |n| format!("k{n}=1,"))))),
    case("rule: variables", Answer, || rule(each(50_000, |n| format!("Q(n=user.a{n})|")) + "Q(n=0)")),
    case("rule: short chain of can", Success, || delegation(39, r#"Q(a__can="read")"#)),
    case("rule: a few diamonds of can", Success, || delegation(12, r#"Q(a__can="read") | Q(b__can="read")"#)),
    case("rule: chain of can", Answer, || delegation(LINKS, r#"Q(a__can="read")"#)),
    case("rule: diamonds of can", Answer, || delegation(40, r#"Q(a__can="read") | Q(b__can="read")"#)),
    case("rule: chain of can update", Answer, || delegation(40, r#"Q(a__can="update")"#)),
    case("file: size", Refusal("32 MiB"), || File("#".repeat(33 << 20))),
    case("file: values", Refusal("values"), || File("- a\n".repeat(8_000_000))),
    case("file: values in JSON", Refusal("values"), || File(format!("[{}1]", "1,".repeat(16_000_000)))),
    case("file: values in brackets", Refusal("values"), || File(format!("[{}a]", "a,".repeat(16_000_000)))),
    case("file: nesting", Refusal("64"), || File("- ".repeat(1_000_000) + "a")),
    case("file: nesting in brackets", Answer, || File("[".repeat(30_000_000))),
    case("file: nesting in JSON", Refusal("64"), || File("[".repeat(1_000_000) + &"]".repeat(1_000_000))),
    case("file: aliases", Refusal("alias"), || {
        File("- &a0 x\n".to_owned() + &each(40, |n| format!("- &a{} [*a{n}, *a{n}, *a{n}]\n", n + 1)))
    }),
    case("file: aliases of long text", Refusal("alias"), || {
        File(format!("- &a {}\n{}", "x".repeat(1 << 20), "- *a\n".repeat(10_000)))
    }),
    case("file: merge keys", Answer, || {
        File("- &a0 {k: 1}\n".to_owned() + &each(50_000, |n| format!("- &a{} {{<<: *a{n}, k{n}: 1}}\n", n + 1)))
    }),
    case("file: errors on one line", Answer, || File(format!("[{}]", "{data_type: Grop}, ".repeat(100_000)))),
    case("file: unknown keys", Answer, || {
        File("data_type: Group\nidentifier: g\n".to_owned() + &each(200_000, |n| format!("k{n}: 1\n")))
    }),
    case("file: unknown names", Answer, || {
        File(each(20_000, |n| format!("- {{data_type: Group, identifier: group{n}, implied_groups: [grope{n}]}}\n")))
    }),
    case("file: chain of groups", Answer, || {
        let group = |n, next| format!("data_type: Group, identifier: g{n}, implied_groups: [g{next}]");
        linked(20_000, group, "data_type: Group, identifier: g20000")
    }),
    case("file: chain of tags", Answer, || {
        let tag = |n, next| format!("data_type: Tag, identifier: t{n}, parent: t{next}");
        linked(20_000, tag, "data_type: Tag, identifier: t20000")
    }),
];

//! `F`, `iexact` and `now()`.

use super::*;

const SCHEMA: &str = "
CREATE TABLE space (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, owner_id INTEGER, path VARCHAR(9), parent_id INTEGER, FOREIGN KEY (parent_id) REFERENCES space (id));
CREATE TABLE seat (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, space_id INTEGER, user_id INTEGER, by_id INTEGER, cost DECIMAL(9, 2), a VARCHAR(20), b VARCHAR(20), FOREIGN KEY (space_id) REFERENCES space (id));
INSERT INTO space (id, owner_id, path, parent_id) VALUES (1, 10, 'a%', NULL), (2, NULL, '', 1), (3, 11, NULL, 2);
INSERT INTO seat (id, space_id, user_id, by_id, cost, a, b) VALUES
 (1, 1, 10, 10, 10, 'a%b', 'a%b'), (2, 1, 11, 10, 10.5, 'Ab', 'aB'), (3, 2, NULL, NULL, NULL, NULL, NULL),
 (4, NULL, 10, 11, 9, '10', '10 '), (5, 3, 10, NULL, 11, '010', '0'), (6, 2, 10, 9, 0, 'abab', 'ab');
";

#[tokio::test]
async fn a_column_is_compared_with_another() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        run_script(raw, SCHEMA).await;
        let columns = &["space_id", "user_id", "by_id", "cost", "a", "b"];
        let seats = Tried { raw, table: "seat", columns, relations: NO_RELATIONS };
        seats
            .split(&[
                ("Q(user_id=F('by_id'))", &[1]),
                ("Q(user_id__neq=F('by_id'))", &[2, 3, 4, 5, 6]),
                ("Q(user_id__gt=F('by_id'))", &[2, 6]),
                ("Q(cost__gte=F('user_id'))", &[1, 5]),
                ("Q(user_id__in=[F('by_id'), 11, None])", &[1, 2, 3]),
                ("Q(a=F('b'))", &[1]),
                ("Q(a__lt=F('b'))", &[2, 4]),
                ("Q(a__iexact=F('b'))", &[1, 2]),
                ("Q(a__icontains=F('b'))", &[1, 2, 5, 6]),
                ("Q(a__contains=F('b'))", &[1, 5, 6]),
                ("Q(a__endswith=F('b'))", &[1, 5, 6]),
                ("Q(a=F('user_id'))", &[4]),
                ("Q(user_id=F('a'))", &[4]),
                ("Q(user_id=F('b'))", &[]),
                ("Q(user_id=F('space__owner_id'))", &[1]),
                ("Q(user_id=F('space__parent__owner_id'))", &[6]),
                ("Q(a__startswith=F('space__path'))", &[1, 6]),
                ("Q(a__endswith=F('space__path'))", &[6]),
                ("Q(space__owner_id=F('by_id'))", &[1, 2]),
                ("Q(space__owner_id__neq=F('by_id'))", &[3, 4, 5, 6]),
                ("Q(space__parent__owner_id=F('user_id'), space__path='')", &[6]),
                ("Q(space__parent__parent__owner_id__lt=F('space__owner_id'))", &[5]),
            ])
            .await;
        seats.unknown(&["Q(space__owner_id__in=[user.absent])"]).await;
        seats
            .give(&[
                ("Q(user_id=F('by_id'), a=user.absent)", &[]),
                ("~Q(user_id=F('by_id'), a=user.absent)", &[2, 3, 4, 5, 6]),
                ("~Q(space__owner_id=F('by_id'), space__path=user.absent)", &[3, 4, 5, 6]),
            ])
            .await;
        seats
            .refuses(&[
                ("Q(user_id=F('nobody'))", "no column or relation `nobody`"),
                ("Q(user_id=F('space__seat__by_id'))", "can lead to several rows"),
                ("Q(user_id__gt=F('a'))", "it is the text column `a`"),
                ("Q(a__contains=F('cost'))", "it is the decimal column `cost`"),
                ("Q(space__child_of=F('by_id'))", "self_or_ancestor=F('by_id')"),
                ("Q(user_id=F(by_id))", "a column's name in quotes"),
            ])
            .await;

        let spaces = Tried { table: "space", columns: &[], ..seats };
        spaces
            .split(&[
                ("Q(seat__user_id=F('owner_id'))", &[1]),
                ("Q(seat__user_id__neq=F('owner_id'), seat__cost__gt=10)", &[1, 3]),
                ("Q(seat__user_id=F('parent__owner_id')) | Q(owner_id=11)", &[2, 3]),
            ])
            .await;
    })
    .await;
}

#[tokio::test]
async fn columns_of_different_types_and_collations_are_compared_exactly() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        let backend = raw.get_database_backend();
        let [uuid, loose, zoned, plain] = per_database(
            backend,
            [
                ["UUID", "TEXT COLLATE NOCASE", "TIMESTAMP", "TIMESTAMP"],
                ["UUID", "TEXT COLLATE \"POSIX\"", "TIMESTAMPTZ", "TIMESTAMP"],
                ["UUID", "VARCHAR(40) CHARACTER SET latin1", "TIMESTAMP NULL", "DATETIME"],
            ],
        );
        let id = "0e1d2c3b-4a59-4687-9594-a3b2c1d0e9f8";
        let stored = per_database(backend, [format!("unhex('{id}', '-')"), format!("'{id}'"), format!("'{id}'")]);
        let (other, upper) = (id.replace('0', "1"), id.to_uppercase());
        let utc = ["SELECT 1", "SET TIME ZONE 'UTC'", "SET time_zone = '+00:00'"];
        let east = ["SELECT 1", "SET TIME ZONE 'Asia/Tokyo'", "SET time_zone = '+09:00'"];
        let (utc, east) = (per_database(backend, utc), per_database(backend, east));
        let schema = format!("
CREATE TABLE t (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, u {uuid}, v {uuid}, a {loose}, b VARCHAR(40), z {zoned}, p {plain}, d DATE, x BOOLEAN, y BOOLEAN);
{utc};
INSERT INTO t (id, u, v, a, b, z, p, d, x, y) VALUES
 (1, {stored}, '{id}', '{id}', '{id}', '2030-03-30 12:00:00', '2030-03-30 12:00:00', '2030-03-30', TRUE, TRUE),
 (2, {stored}, '{other}', '{upper}', '{id}', '2030-03-31 00:00:00', '2030-03-31 03:00:00', '2030-03-31', TRUE, FALSE),
 (3, NULL, NULL, '?', '😀', NULL, NULL, NULL, NULL, NULL);
{east};
");
        run_script(raw, &schema).await;
        let columns = &["u", "v", "a", "b", "z", "p", "d", "x", "y"];
        let tried = Tried { raw, table: "t", columns, relations: NO_RELATIONS };
        tried
            .split(&[
                ("Q(u=F('v'))", &[1]),
                ("Q(v=F('u'))", &[1]),
                ("Q(u=F('a'))", &[1]),
                ("Q(a=F('u'))", &[1]),
                ("Q(b=F('u'))", &[1, 2]),
                ("Q(a=F('b'))", &[1]),
                ("Q(b=F('a'))", &[1]),
                ("Q(b__gt=F('a'))", &[2, 3]),
                ("Q(z=F('p'))", &[1]),
                ("Q(p__gt=F('z'))", &[2]),
                ("Q(z=F('d'))", &[2]),
                ("Q(d__lt=F('p'))", &[1, 2]),
                ("Q(x=F('y'))", &[1]),
                ("Q(z__gt=now(hours=-24))", &[2]),
                ("Q(z__gte=now(hours=-24))", &[1, 2]),
                ("Q(p__lt=now(weeks=-1, days=6, hours=15, minutes=1))", &[1, 2]),
                ("Q(p__lt=now(weeks=-1, days=6, hours=15))", &[1]),
                ("Q(d=now(hours=-13))", &[1]),
                ("Q(p__lt=now())", &[1, 2]),
            ])
            .await;
        tried
            .refuses(&[
                ("Q(z__gt=now(months=1))", "`weeks`, `days`, `hours` or `minutes`"),
                ("Q(z__gt=now(hours=0.5))", "not a whole number"),
                ("Q(x=F('d'))", "it is the date column `d`"),
            ])
            .await;
    })
    .await;
}

#[tokio::test]
async fn iexact_ignores_case_and_nothing_else() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        let schema = "
CREATE TABLE invite (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, email VARCHAR(40));
INSERT INTO invite (id, email) VALUES (1, 'a_N@É.TEST'), (2, 'abn@É.test'), (3, 'a_n@e.test'), (4, 'a_n@É.test '), (5, NULL), (6, 'Kim'), (7, '\u{212a}im'), (8, 'xa_n@É.test');
";
        run_script(raw, schema).await;
        let invites = Tried { raw, table: "invite", columns: &["email"], relations: NO_RELATIONS };
        invites
            .split(&[
                ("Q(email__iexact=user.email)", &[1]),
                ("Q(email__iexact='kIM')", &[6]),
                ("Q(email__iexact='\u{212a}IM')", &[7]),
                ("Q(email__iexact='%')", &[]),
                ("Q(email__iexact='*')", &[]),
            ])
            .await;
        invites.unknown(&["Q(email__iexact=user.absent)", "Q(email__iexact=user.blank)"]).await;
        invites.refuses(&[("Q(id__iexact='1')", "does not apply to the integer column")]).await;
    })
    .await;
}

#[tokio::test]
async fn a_cell_that_sqlite_cannot_read_denies_under_a_negated_step() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        if raw.get_database_backend() != sea_orm::DbBackend::Sqlite {
            return;
        }
        let schema = "
CREATE TABLE t (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, due DATE DEFAULT '2030-01-01');
CREATE TABLE hold (t_id INTEGER REFERENCES t (id), why TEXT, until DATE);
INSERT INTO t (id) VALUES (1), (2), (3), (4);
INSERT INTO hold VALUES (1, 'law', '2040-01-01'), (2, 'tea', '2020-01-01'), (3, 'a' || char(0) || 'law', 'soon'), (4, NULL, NULL);
";
        run_script(raw, schema).await;
        Tried { raw, table: "t", columns: &[], relations: NO_RELATIONS }
            .give(&[
                ("Q(hold__why__contains='law')", &[1]),
                ("~Q(hold__why__contains='law')", &[2, 4]),
                ("~Q(hold__until__gt=now)", &[2, 4]),
                ("~Q(hold__until__neq='2020-01-01')", &[2]),
                ("~Q(hold__until__gt=F('due'))", &[2, 4]),
            ])
            .await;
    })
    .await;
}

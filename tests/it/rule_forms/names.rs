//! A column or a table keeps its meaning where a lookup or a step has its name.

use super::*;

const SCHEMA: &str = "
CREATE TABLE kit (id INTEGER PRIMARY KEY, has INTEGER, has_any INTEGER, iexact VARCHAR(9), self_or_ancestor INTEGER, parent_id INTEGER);
CREATE TABLE label (code VARCHAR(9) PRIMARY KEY, iexact VARCHAR(9));
CREATE TABLE part (id INTEGER PRIMARY KEY, n INTEGER NOT NULL DEFAULT 0, parent_id INTEGER, has INTEGER, self_or_ancestor_id INTEGER, meta JSON, meta_id INTEGER, kit_id INTEGER, label_id VARCHAR(9), user_id INTEGER,
  FOREIGN KEY (kit_id) REFERENCES kit (id), FOREIGN KEY (meta_id) REFERENCES kit (id), FOREIGN KEY (label_id) REFERENCES label (code));
INSERT INTO kit VALUES (1, 1, 2, 'a', 5, NULL), (2, 2, 1, 'A', 1, 1);
INSERT INTO label VALUES ('a', 'b'), ('b', 'a');
INSERT INTO part (id, parent_id, has, self_or_ancestor_id, meta, meta_id, kit_id, label_id, user_id) VALUES (1, NULL, 1, 2, '{\"iexact\": \"a\"}', 2, 1, 'a', 10), (2, 1, 2, 1, '{}', 1, 2, 'b', 11);
";

#[tokio::test]
async fn columns_come_before_the_lookups_and_steps_that_share_their_names() {
    on_each_database(async |scratch| {
        let raw = &scratch.connect().await;
        run_script(raw, SCHEMA).await;
        Rules { raw, table: "part", caller: caller() }
            .split(&[
                ("Q(has=1)", &[1]),
                ("Q(has__gt=1)", &[2]),
                ("Q(kit__has=1)", &[1]),
                ("Q(kit__has_any=1)", &[2]),
                ("Q(kit__iexact='a')", &[1]),
                ("Q(kit__iexact__iexact='a')", &[1, 2]),
                ("Q(label__iexact='a')", &[2]),
                ("Q(kit__self_or_ancestor=1)", &[2]),
                ("Q(self_or_ancestor=1)", &[2]),
                ("Q(self_or_ancestor__id=1)", &[2]),
                ("Q(meta__iexact='a')", &[2]),
                ("Q(meta__has=2)", &[1]),
                ("Q(user=uid)", &[1]),
            ])
            .await;
    })
    .await;
}

-- One statement on each line. `?` is a parameter, and names in double quotes are quoted as the
-- database does. A line that starts with `[...]` is for those databases only.
SELECT "doc"."id", "doc"."org", "doc"."title" FROM "doc" WHERE "doc"."id" = ? LIMIT ?
SELECT "doc"."id", "doc"."title" FROM "doc" ORDER BY "doc"."id" DESC LIMIT ? OFFSET ?
SELECT COUNT(*) AS num_items FROM (SELECT "doc"."id" FROM "doc") AS "sub_query"
SELECT "doc"."id" AS "A_id", "team"."id" AS "B_id" FROM "doc" LEFT JOIN "team" ON "doc"."team_id" = "team"."id"
SELECT "task"."id", "task"."title" FROM "task" WHERE "task"."id" IN (?, ?)
SELECT "task"."id", "task"."title" FROM "task" ORDER BY "task"."id" ASC LIMIT ?
SELECT "note"."id", "note"."body" FROM "note" ORDER BY "note"."id" ASC LIMIT ?
SELECT "person"."id", "person"."name", "person"."salary" FROM "person" WHERE "person"."id" = ?
SELECT "contact"."id", "contact"."phone" FROM "contact"
SELECT * FROM person
SELECT name FROM person WHERE team_id = ?
SELECT team_id, COUNT(*), MAX(size) FROM doc GROUP BY team_id HAVING COUNT(*) > 1 ORDER BY team_id
SELECT p.id, p.salary, COUNT(d.id) AS n FROM person p LEFT JOIN doc d ON d.team_id = p.team_id GROUP BY p.id ORDER BY n
SELECT t.name, d.title FROM team t RIGHT JOIN doc d ON d.team_id = t.id
SELECT id, title FROM team LEFT JOIN doc USING (id, org)
SELECT name FROM team WHERE EXISTS (SELECT 1 FROM doc WHERE team_id = team.id)
SELECT id FROM doc WHERE size > (SELECT AVG(size) FROM doc)
SELECT name, (SELECT COUNT(*) FROM task WHERE task.team_id = team.id) FROM team
SELECT title FROM doc UNION SELECT name FROM person ORDER BY 1
WITH big AS (SELECT id, size FROM doc WHERE size > ?) SELECT id FROM big
WITH RECURSIVE up (id) AS (SELECT 1 UNION SELECT doc.id FROM doc JOIN up ON doc.id = up.id + 1) SELECT id FROM up
SELECT id, RANK() OVER (PARTITION BY team_id ORDER BY salary DESC) AS place FROM person
[postgres mysql] SELECT id, salary FROM person WHERE id = ? FOR UPDATE
INSERT INTO "doc" ("title", "size") VALUES (?, ?)
INSERT INTO "doc" ("title", "size") VALUES (?, ?) RETURNING "id", "org", "title"
INSERT INTO "doc" ("org", "title") VALUES (?, ?), (?, ?), (?, ?)
INSERT INTO "task" ("team_id", "title") VALUES (?, ?)
INSERT INTO "member" ("team_id", "user_id") VALUES (?, ?)
INSERT INTO "note" ("body") VALUES (?) RETURNING "id"
INSERT INTO person (id, name) VALUES (?, ?) RETURNING *
INSERT INTO doc (title) SELECT name FROM person WHERE salary > 0
[postgres sqlite] INSERT INTO "team" ("id", "name") VALUES (?, ?) ON CONFLICT ("id") DO NOTHING
[postgres sqlite] INSERT INTO "team" ("id", "name") VALUES (?, ?) ON CONFLICT ("id") DO UPDATE SET "name" = "excluded"."name"
[mysql] INSERT INTO "team" ("id", "name") VALUES (?, ?) ON DUPLICATE KEY UPDATE "id" = "id"
[mysql] INSERT INTO "team" ("id", "name") VALUES (?, ?) ON DUPLICATE KEY UPDATE "name" = VALUES("name")
UPDATE "doc" SET "title" = ? WHERE "doc"."id" = ?
UPDATE "doc" SET "size" = ? WHERE "doc"."id" = ? RETURNING "id", "size"
UPDATE "doc" SET "size" = "size" + ? WHERE "doc"."team_id" = ?
UPDATE "task" SET "team_id" = ?, "hours" = ? WHERE "task"."id" = ?
UPDATE "note" SET "id" = ? WHERE "note"."id" = ?
UPDATE person SET name = ? WHERE salary > ?
UPDATE person SET name = NULL WHERE id IN (SELECT id FROM person WHERE salary = 0)
[postgres sqlite] UPDATE doc SET title = team.name FROM team WHERE team.id = doc.team_id
[mysql] UPDATE doc JOIN team ON team.id = doc.team_id SET doc.title = team.name
DELETE FROM "team" WHERE "team"."id" = ?
DELETE FROM "doc" WHERE "doc"."id" = ?
DELETE FROM "task" WHERE "task"."id" = ?
DELETE FROM "note" WHERE "note"."id" IN (?, ?)
DELETE FROM person WHERE name IS NULL RETURNING id, salary
DELETE FROM doc ORDER BY size LIMIT 10
[postgres] WITH gone AS (DELETE FROM person WHERE id = ? RETURNING name) INSERT INTO doc (title) SELECT name FROM gone

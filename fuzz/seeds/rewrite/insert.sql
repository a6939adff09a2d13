INSERT INTO note (id, body) SELECT id, title FROM task RETURNING *

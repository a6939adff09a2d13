INSERT INTO task (id, title) VALUES (1, DEFAULT), (2, ?) ON DUPLICATE KEY UPDATE title = VALUES(title)

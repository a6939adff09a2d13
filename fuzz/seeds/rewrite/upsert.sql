INSERT INTO task (id, hours) VALUES (1, 2) ON CONFLICT (id) DO UPDATE SET hours = excluded.hours WHERE task.id > 0

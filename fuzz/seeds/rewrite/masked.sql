UPDATE staff SET name = salary WHERE salary > (SELECT MIN(hours) FROM task) ORDER BY id LIMIT 1

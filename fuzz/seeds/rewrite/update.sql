UPDATE task AS t SET title = s.name FROM staff s WHERE s.id = t.staff_id RETURNING t.id

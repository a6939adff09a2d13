SELECT t.id, s.* FROM task t LEFT JOIN staff s ON s.id = t.staff_id RIGHT JOIN (project p JOIN note USING (id)) ON p.id = t.project_id

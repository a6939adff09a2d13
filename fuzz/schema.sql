CREATE TABLE project (id INTEGER PRIMARY KEY, parent_id INTEGER REFERENCES project (id), name VARCHAR(40), tenant_id INTEGER, public BOOLEAN);
CREATE TABLE staff (id INTEGER PRIMARY KEY, name VARCHAR(40), salary INTEGER, hired DATE, seen TIMESTAMP NULL, rate DECIMAL(8, 2));
CREATE TABLE task (id INTEGER PRIMARY KEY, project_id INTEGER REFERENCES project (id), staff_id INTEGER REFERENCES staff (id), title VARCHAR(40), hours INTEGER, fence INTEGER);
CREATE TABLE note (id INTEGER PRIMARY KEY, project_id INTEGER REFERENCES project (id), body VARCHAR(40), owner_id INTEGER);
CREATE TABLE vault (id INTEGER PRIMARY KEY, amount INTEGER);
INSERT INTO project VALUES (1, NULL, 'a', 1, TRUE), (2, 1, 'b%', 2, FALSE), (3, 2, NULL, NULL, NULL);
INSERT INTO staff VALUES (1, 'Ann', 10, '2030-01-31', '2030-01-31 09:00:00', 1.5), (2, NULL, NULL, NULL, NULL, NULL);
INSERT INTO task VALUES (1, 1, 1, 'a', 1, 1), (2, 2, 2, '', 0, 2), (3, 3, 1, 'B_', -1, 1), (4, NULL, NULL, NULL, NULL, NULL);
INSERT INTO note VALUES (1, 1, 'a', 1), (2, NULL, NULL, NULL);

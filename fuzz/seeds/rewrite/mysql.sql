SELECT `id`, "a\"", TRIM(BOTH 'x' FROM title), CAST(? AS CHAR) FROM `task` USE INDEX (a) WHERE title LIKE 'a\\' /* c */ LOCK IN SHARE MODE # d

SELECT DISTINCT ON (id) ARRAY[$1, -1], E'a\'' || $x$b$x$::text, EXTRACT(YEAR FROM hired) FROM ONLY public."task" x, LATERAL (TABLE staff) s FOR UPDATE OF x

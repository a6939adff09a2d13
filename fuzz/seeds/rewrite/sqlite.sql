SELECT [id], x'00' FROM main.task NOT INDEXED, json_each('[]') WHERE id IN staff AND title GLOB ?1 -- c

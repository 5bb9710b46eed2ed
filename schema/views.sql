-- The names that users query. pvstand creates the views anew whenever it adds a column, filling in each
-- table's own columns and the dialect's way of turning milliseconds since 1970 into a UTC time.
-- A table's columns come last, since PostgreSQL replaces a view in place only if new columns are appended.

CREATE VIEW samples AS
SELECT $time AS "time", site.name AS site, t.time_ms, $columns
FROM sample AS t JOIN site ON site.id = t.site_id;

CREATE VIEW records AS
SELECT $time AS "time", site.name AS site, t.time_ms, $columns
FROM record AS t JOIN site ON site.id = t.site_id;

CREATE VIEW days AS
SELECT $time AS "time", site.name AS site, t.time_ms, $columns
FROM "day" AS t JOIN site ON site.id = t.site_id;

CREATE VIEW sweeps AS
SELECT t.id, $time AS "time", site.name AS site, t.time_ms, $columns
FROM sweep AS t JOIN site ON site.id = t.site_id;

CREATE VIEW curves AS
SELECT p.sweep, p.voltage, p."current", p.reverse, p.point, site.name AS site
FROM curve_point AS p JOIN sweep AS t ON t.id = p.sweep JOIN site ON site.id = t.site_id;

CREATE VIEW events AS
SELECT $time AS "time", site.name AS site, t.time_ms, $columns
FROM event AS t JOIN site ON site.id = t.site_id;

CREATE VIEW holds AS
SELECT $time AS "time", site.name AS site, t.time_ms, $columns
FROM hold AS t JOIN site ON site.id = t.site_id;

-- A hash of the code that made the cells. A file that other code read is read again while it is there.
ALTER TABLE contents ADD COLUMN reader VARCHAR DEFAULT '';

-- A rejection is now an error's fields, as JSON. These tables are derived, and fill again.
DELETE FROM typings;
DELETE FROM typed_rows;
DELETE FROM faults;

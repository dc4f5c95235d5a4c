-- How each source joined a stored table when a run last used it, as JSON. It tells an erasure
-- whose the rows are after ssi.yaml has changed.
CREATE TABLE links (content VARCHAR NOT NULL, link VARCHAR NOT NULL);

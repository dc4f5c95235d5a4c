CREATE TABLE format (version INTEGER NOT NULL);

-- One row each time a file was seen with new content. For one feed and day, the highest id counts.
CREATE TABLE deliveries (
    id INTEGER NOT NULL,
    feed VARCHAR NOT NULL,       -- a source's name, or 'response'
    origin VARCHAR NOT NULL,     -- a hash of the configured path, to know a renamed source again
    day DATE,                    -- NULL for a path without {date}
    file VARCHAR NOT NULL,
    sha256 VARCHAR NOT NULL,
    content VARCHAR NOT NULL,    -- the hash of the file and of the options that it was read with
    signature VARCHAR NOT NULL,  -- size and times, to pass over an untouched file
    ingested_at TIMESTAMP NOT NULL
);

CREATE TABLE contents (
    content VARCHAR NOT NULL,
    header VARCHAR[] NOT NULL,
    notes VARCHAR[] NOT NULL,
    hints VARCHAR NOT NULL
);

CREATE TABLE cells (
    content VARCHAR NOT NULL,
    position BIGINT NOT NULL,
    line BIGINT NOT NULL,
    cells VARCHAR[] NOT NULL
);

-- The rest is derived: a content under one set of rules. It is made again when the rules change.
CREATE TABLE typings (
    typing VARCHAR NOT NULL,
    feed VARCHAR NOT NULL,
    file VARCHAR NOT NULL,
    content VARCHAR NOT NULL,
    rows BIGINT NOT NULL,
    faults BIGINT NOT NULL,
    rejection VARCHAR,
    notes VARCHAR[] NOT NULL
);

CREATE TABLE typed_rows (
    typing VARCHAR NOT NULL,
    key VARCHAR NOT NULL,
    numbers DOUBLE[] NOT NULL,
    labels VARCHAR[] NOT NULL
);

CREATE TABLE faults (
    typing VARCHAR NOT NULL,
    position BIGINT NOT NULL,
    line BIGINT,
    "column" VARCHAR,
    value VARCHAR,
    reason VARCHAR NOT NULL,
    key VARCHAR
);

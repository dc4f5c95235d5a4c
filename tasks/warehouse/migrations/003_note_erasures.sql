-- One row, once anyone was erased: the state of erasures.json that this warehouse is clean for.
CREATE TABLE erasures (erasures INTEGER NOT NULL, stamp VARCHAR NOT NULL);

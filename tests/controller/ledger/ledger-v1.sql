-- A ledger as format version 1 writes it. Later releases must open it, so it never changes.
PRAGMA journal_mode = WAL;
PRAGMA application_id = 1886418024;
PRAGMA user_version = 1;
BEGIN TRANSACTION;
CREATE TABLE events (
    flow INTEGER NOT NULL, time REAL NOT NULL, event TEXT NOT NULL, detail TEXT NOT NULL
);
INSERT INTO "events" VALUES(1,1.7977331640143663883e+09,'admitted','s1 > s2');
INSERT INTO "events" VALUES(2,1.7977331640184776783e+09,'admitted','s1 > s2');
INSERT INTO "events" VALUES(2,1.79773316402130723e+09,'released','by operator');
INSERT INTO "events" VALUES(3,1797733164.02488,'admitted','s1 > s2');
INSERT INTO "events" VALUES(3,1.79773316403136682508e+09,'down','no path: unreachable');
INSERT INTO "events" VALUES(1,1.79773316403151869769e+09,'moved','s1 > s3 > s2');
CREATE TABLE facts (
    kind TEXT NOT NULL, key TEXT NOT NULL, value TEXT NOT NULL, PRIMARY KEY (kind, key)
);
INSERT INTO "facts" VALUES('host','02:00:0a:00:00:01','["02:00:0a:00:00:01", [1, 1], []]');
INSERT INTO "facts" VALUES('host','02:00:0a:00:00:02','["02:00:0a:00:00:02", [2, 1], []]');
INSERT INTO "facts" VALUES('host','02:00:0a:00:00:03','["02:00:0a:00:00:03", [3, 1], []]');
INSERT INTO "facts" VALUES('network','seen','{"switches": [1, 2, 3], "gone": [], "cables": [[[1, 2], [2, 2], 10000.0, false], [[1, 3], [3, 3], 10000.0, true], [[2, 3], [3, 2], 10000.0, true]]}');
INSERT INTO "facts" VALUES('account','3','{"legs": [{"flow": "{\"id\": 3, \"tenant\": \"operator\", \"request\": {\"src\": \"s1\", \"dst\": \"s2\", \"rate\": 2.0, \"value\": null, \"time\": 1797733164.0246935, \"duration\": null, \"max_hops\": 1, \"burst\": null, \"packet\": null, \"max_delay\": null, \"max_jitter\": null}, \"src\": [\"10.0.0.1\", [1, 1]], \"dst\": [\"10.0.0.2\", [2, 1]], \"match\": [17, null, 8], \"routes\": [[[[[1, 3], [3, 3]], [[3, 2], [2, 3]]], 2.0, [\"s1\", \"s3\", \"s2\"], [2, 1]]], \"payment\": 3.291502622129181, \"payouts\": {\"s3\": 4.0}, \"meters\": [4], \"ack_meters\": [], \"note\": null, \"created\": 1797733164.02488, \"since\": 1797733164.02488, \"expires\": null, \"idle\": 0, \"held\": 0.0, \"state\": \"up\", \"key\": null, \"fingerprint\": null}", "excused": 6.0, "seconds": 0.0064868927001953125, "cut": false, "findings": {"s3": ["carried", 0, 0]}}], "held": null}');
INSERT INTO "facts" VALUES('report','s3','{"cost": 1.0, "capacity": null, "time": 1797733163.5, "past": [1.0]}');
CREATE TABLE flows (
    id INTEGER PRIMARY KEY, tenant TEXT NOT NULL, key TEXT, state TEXT NOT NULL,
    record TEXT NOT NULL
);
INSERT INTO "flows" VALUES(1,'operator','first','up','{"id": 1, "tenant": "operator", "request": {"src": "s1", "dst": "s2", "rate": 5.0, "value": null, "time": 1797733164.0140042, "duration": null, "max_hops": null, "burst": null, "packet": null, "max_delay": null, "max_jitter": null}, "src": ["10.0.0.1", [1, 1]], "dst": ["10.0.0.2", [2, 1]], "match": [6, null, null], "routes": [[[[[1, 3], [3, 3]], [[3, 2], [2, 3]]], 5.0, ["s1", "s3", "s2"], [2, 1]]], "payment": 0.0, "payouts": {}, "meters": [3], "ack_meters": [3], "note": null, "created": 1797733164.0143664, "since": 1797733164.0315187, "expires": null, "idle": 0, "held": 0.01715230941772461, "state": "up", "key": "first", "fingerprint": "af83c813210937f5908d5c18f5b14ee4545cad81ada2cff3c573df63c2efce55"}');
INSERT INTO "flows" VALUES(2,'operator',NULL,'released','{"id": 2, "tenant": "operator", "request": {"src": "s1", "dst": "s2", "rate": 1.0, "value": 9.0, "time": 1797733164.0183082, "duration": null, "max_hops": 1, "burst": null, "packet": null, "max_delay": null, "max_jitter": null}, "src": ["10.0.0.1", [1, 1]], "dst": ["10.0.0.2", [2, 1]], "match": [17, null, 7], "routes": [], "payment": 1.6457513110645905, "payouts": {}, "meters": [4], "ack_meters": [], "note": null, "created": 1797733164.0184777, "since": 1797733164.0213072, "expires": null, "idle": 0, "held": 0.0028295516967773438, "state": "released", "key": null, "fingerprint": null}');
INSERT INTO "flows" VALUES(3,'operator',NULL,'down','{"id": 3, "tenant": "operator", "request": {"src": "s1", "dst": "s2", "rate": 2.0, "value": null, "time": 1797733164.0246935, "duration": null, "max_hops": 1, "burst": null, "packet": null, "max_delay": null, "max_jitter": null}, "src": ["10.0.0.1", [1, 1]], "dst": ["10.0.0.2", [2, 1]], "match": [17, null, 8], "routes": [], "payment": 3.291502622129181, "payouts": {}, "meters": [4], "ack_meters": [], "note": null, "created": 1797733164.02488, "since": 1797733164.0313668, "expires": null, "idle": 0, "held": 0.0064868927001953125, "state": "down", "key": null, "fingerprint": null}');
CREATE TABLE settlements (
    id INTEGER PRIMARY KEY, flow INTEGER NOT NULL, relay TEXT NOT NULL, record TEXT NOT NULL,
    UNIQUE (flow, relay)
);
INSERT INTO "settlements" VALUES(1,2,'s3','{"flow": 2, "relay": "s3", "time": 1797733166.1, "verdict": "carried", "seconds": 0.003, "promised": 1.5, "paid": 1.5, "due_bytes": 0, "forwarded_bytes": 0}');
CREATE UNIQUE INDEX flows_by_key ON flows (tenant, key) WHERE key IS NOT NULL;
CREATE INDEX events_by_flow ON events (flow);
COMMIT;

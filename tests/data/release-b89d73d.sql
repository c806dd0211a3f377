-- Written by release b89d73d, in 67 minutes against its simulated plant. tests/test_upgrade.py has the site.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL PRIMARY KEY);
INSERT INTO "alembic_version" VALUES('0001');
CREATE TABLE commands (
	id INTEGER NOT NULL,
	site VARCHAR(80) NOT NULL,
	time DOUBLE NOT NULL,
	unit VARCHAR(80) NOT NULL,
	run BOOLEAN,
	setpoint_kw DOUBLE,
	outcome VARCHAR(16) NOT NULL,
	reason TEXT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "commands" VALUES(1,'test',1767571260.0,'chp-1',1,8.6743133333333332759e+01,'done','on: the plan runs it as far as it looks');
INSERT INTO "commands" VALUES(2,'test',1767571260.0,'chp-2',1,8.6743133333333332759e+01,'done','on: the plan runs it as far as it looks');
INSERT INTO "commands" VALUES(3,'test',1767571260.0,'chp-3',1,8.6743133333333332759e+01,'done','on: the plan runs it as far as it looks');
INSERT INTO "commands" VALUES(4,'test',1767572460.0,'chp-3',0,0.0,'done','forced stop by ops: oil change');
INSERT INTO "commands" VALUES(5,'test',1767572460.0,'chp-1',NULL,9.67533230099999883543e+01,'done','on: the plan runs it as far as it looks');
INSERT INTO "commands" VALUES(6,'test',1767572460.0,'chp-2',NULL,9.67533230099999883543e+01,'done','on: the plan runs it as far as it looks');
INSERT INTO "commands" VALUES(7,'test',1767572520.0,'chp-1',NULL,100.0,'done','on: the plan runs it as far as it looks');
INSERT INTO "commands" VALUES(8,'test',1767572520.0,'chp-2',NULL,100.0,'done','on: the plan runs it as far as it looks');
CREATE TABLE decisions (
	id INTEGER NOT NULL,
	site VARCHAR(80) NOT NULL,
	time DOUBLE NOT NULL,
	summary TEXT NOT NULL,
	replay TEXT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "decisions" VALUES(1,'test',1767571200.0,'{"slot_start":"2026-01-05T00:00:00Z","decided_at":"2026-01-05T00:01:00Z","trigger":"service started","policy":"guided","decided_by":"plan","inputs":{"demand_kw":260.229,"renewable_kw":0.0,"heat_kw":150.132,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":86.743,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-2","on":true,"setpoint_kw":86.743,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-3","on":true,"setpoint_kw":86.743,"reason":"on: the plan runs it as far as it looks"}]}','{"plant":"15ffcabfcd9d6a8e","frame":{"inputs":[1767571200.0,260.229,0.0,150.132,0.35,0.0,1.0],"units":[[false,0.0,1000000001.0,0.0,[]],[false,0.0,1000000001.0,0.0,[]],[false,0.0,1000000001.0,0.0,[]]],"stores":[0.0,0.0,24312],"holds":[],"ahead":[],"lean":[[247.21755,142.6254],[247.21755,142.6254],[247.21755,142.6254],[247.21755,142.6254],[247.21755,142.6254],[247.21755,142.6254],[247.21755,142.6254]],"advice":[[true,86.743,"on: the plan runs it as far as it looks",null],[true,86.743,"on: the plan runs it as far as it looks",null],[true,86.743,"on: the plan runs it as far as it looks",null]],"blind":false},"state":[[[0,1,2],[-2.0,-2.0,-2.0],[false,false,false]],null],"afresh":true}');
INSERT INTO "decisions" VALUES(2,'test',1767572100.0,'{"slot_start":"2026-01-05T00:15:00Z","decided_at":"2026-01-05T00:15:00Z","trigger":"new slot","policy":"guided","decided_by":"plan","inputs":{"demand_kw":260.116,"renewable_kw":0.0,"heat_kw":150.067,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":86.705,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-2","on":true,"setpoint_kw":86.705,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-3","on":true,"setpoint_kw":86.705,"reason":"on: the plan runs it as far as it looks"}]}','{"plant":"15ffcabfcd9d6a8e","frame":{"inputs":[1767572100.0,260.116,0.0,150.067,0.35,0.0,1.0],"units":[[true,86.74313333333333,13.0,0.217,[1767571260.0]],[true,86.74313333333333,13.0,0.217,[1767571260.0]],[true,86.74313333333333,13.0,0.217,[1767571260.0]]],"stores":[53.32508,22.85832784357143,24312],"holds":[],"ahead":[],"lean":[[247.1102,142.56365],[247.1102,142.56365],[247.1102,142.56365],[247.1102,142.56365],[247.1102,142.56365],[247.1102,142.56365],[247.1102,142.56365]],"advice":[[true,86.70533333333333,"on: the plan runs it as far as it looks",null],[true,86.70533333333333,"on: the plan runs it as far as it looks",null],[true,86.70533333333333,"on: the plan runs it as far as it looks",null]],"blind":false},"state":[[[0,1,2],[0.0,0.0,0.0],[true,true,true]],[[[[0,1,2],[0.0,0.0,0.0],[true,true,true]],[[true,100.0,15,0.25,[1767571200.0]],[true,100.0,15,0.25,[1767571200.0]],[true,60.228999999999985,15,0.25,[1767571200.0]]],[60.052874999999986,0.0,24312]],-0.2801145,true]],"afresh":false}');
INSERT INTO "decisions" VALUES(3,'test',1767572100.0,'{"slot_start":"2026-01-05T00:15:00Z","decided_at":"2026-01-05T00:21:00Z","trigger":"override or fault","policy":"guided","decided_by":"plan","inputs":{"demand_kw":259.832,"renewable_kw":0.0,"heat_kw":149.903,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-2","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-3","on":false,"setpoint_kw":0.0,"reason":"forced stop by ops: oil change"}]}','{"plant":"15ffcabfcd9d6a8e","frame":{"inputs":[1767572100.0,259.832,0.0,149.903,0.35,0.0,1.0],"units":[[true,86.74313333333333,19.0,0.317,[1767571260.0]],[true,86.74313333333333,19.0,0.317,[1767571260.0]],[true,86.74313333333333,19.0,0.317,[1767571260.0]]],"stores":[77.36012,22.85832784357143,24312],"holds":[[2,[false,"forced stop by ops: oil change",null,true]]],"ahead":[],"lean":[[246.8404,142.40785],[246.8404,142.40785],[246.8404,142.40785],[246.8404,142.40785],[246.8404,142.40785],[246.8404,142.40785],[246.8404,142.40785]],"advice":[[true,100.0,"on: the plan runs it as far as it looks",null],[true,100.0,"on: the plan runs it as far as it looks",null],[false,0.0,"",null]],"blind":false},"state":[[[0,1,2],[0.0,0.0,0.0],[true,true,true]],[[[[0,1,2],[0.0,0.0,0.0],[true,true,true]],[[true,100.0,15,0.25,[1767571200.0]],[true,100.0,15,0.25,[1767571200.0]],[true,60.228999999999985,15,0.25,[1767571200.0]]],[60.052874999999986,0.0,24312]],-0.2801145,true]],"afresh":false}');
INSERT INTO "decisions" VALUES(4,'test',1767573000.0,'{"slot_start":"2026-01-05T00:30:00Z","decided_at":"2026-01-05T00:30:00Z","trigger":"new slot","policy":"guided","decided_by":"plan","inputs":{"demand_kw":259.834,"renewable_kw":0.0,"heat_kw":149.904,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-2","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-3","on":false,"setpoint_kw":0.0,"reason":"forced stop by ops: oil change"}]}','{"plant":"15ffcabfcd9d6a8e","frame":{"inputs":[1767573000.0,259.834,0.0,149.904,0.35,0.0,1.0],"units":[[true,100.0,28.0,0.467,[1767571260.0]],[true,100.0,28.0,0.467,[1767571260.0]],[false,0.0,7.0,0.333,[1767571260.0]]],"stores":[99.69716,32.44003993533333,24312],"holds":[[2,[false,"forced stop by ops: oil change",null,true]]],"ahead":[],"lean":[[246.8423,142.40879999999999],[246.8423,142.40879999999999],[246.8423,142.40879999999999],[246.8423,142.40879999999999],[246.8423,142.40879999999999],[246.8423,142.40879999999999],[246.8423,142.40879999999999]],"advice":[[true,100.0,"on: the plan runs it as far as it looks",null],[true,100.0,"on: the plan runs it as far as it looks",null],[false,0.0,"",null]],"blind":false},"state":[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[true,100.0,30,0.5,[1767571200.0]],[true,100.0,30,0.5,[1767571200.0]],[false,0.0,15,0.25,[1767571200.0]]],[97.577125,59.831999999999994,24312]],-192.94456324857146,true]],"afresh":false}');
INSERT INTO "decisions" VALUES(5,'test',1767573900.0,'{"slot_start":"2026-01-05T00:45:00Z","decided_at":"2026-01-05T00:45:00Z","trigger":"new slot","policy":"guided","decided_by":"plan","inputs":{"demand_kw":260.208,"renewable_kw":0.0,"heat_kw":150.12,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-2","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-3","on":false,"setpoint_kw":0.0,"reason":"forced stop by ops: oil change"}]}','{"plant":"15ffcabfcd9d6a8e","frame":{"inputs":[1767573900.0,260.208,0.0,150.12,0.35,0.0,1.0],"units":[[true,100.0,43.0,0.717,[1767571260.0]],[true,100.0,43.0,0.717,[1767571260.0]],[false,0.0,22.0,0.333,[1767571260.0]]],"stores":[137.1968,59.99289533333333,24312],"holds":[[2,[false,"forced stop by ops: oil change",null,true]]],"ahead":[],"lean":[[247.19760000000002,142.614],[247.19760000000002,142.614],[247.19760000000002,142.614],[247.19760000000002,142.614],[247.19760000000002,142.614],[247.19760000000002,142.614],[247.19760000000002,142.614]],"advice":[[true,100.0,"on: the plan runs it as far as it looks",null],[true,100.0,"on: the plan runs it as far as it looks",null],[false,0.0,"",null]],"blind":false},"state":[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[true,100.0,45,0.75,[1767571200.0]],[true,100.0,45,0.75,[1767571200.0]],[false,0.0,30,0.25,[1767571200.0]]],[135.101125,59.834,24312]],25.96608776876185,true]],"afresh":false}');
INSERT INTO "decisions" VALUES(6,'test',1767574800.0,'{"slot_start":"2026-01-05T01:00:00Z","decided_at":"2026-01-05T01:00:00Z","trigger":"new slot","policy":"guided","decided_by":"plan","inputs":{"demand_kw":259.761,"renewable_kw":0.0,"heat_kw":149.862,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-2","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it as far as it looks"},{"name":"chp-3","on":false,"setpoint_kw":0.0,"reason":"forced stop by ops: oil change"}]}','{"plant":"15ffcabfcd9d6a8e","frame":{"inputs":[1767574800.0,259.761,0.0,149.862,0.35,0.0,1.0],"units":[[true,100.0,58.0,0.967,[1767571260.0]],[true,100.0,58.0,0.967,[1767571260.0]],[false,0.0,37.0,0.333,[1767571260.0]]],"stores":[174.6975,60.010972,24312],"holds":[[2,[false,"forced stop by ops: oil change",null,true]]],"ahead":[],"lean":[[246.77295000000004,142.3689],[246.77295000000004,142.3689],[246.77295000000004,142.3689],[246.77295000000004,142.3689],[246.77295000000004,142.3689],[246.77295000000004,142.3689],[246.77295000000004,142.3689]],"advice":[[true,100.0,"on: the plan runs it as far as it looks",null],[true,100.0,"on: the plan runs it as far as it looks",null],[false,0.0,"",null]],"blind":false},"state":[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[true,100.0,60,1.0,[1767571200.0]],[true,100.0,60,1.0,[1767571200.0]],[false,0.0,45,0.25,[1767571200.0]]],[172.571125,60.20800000000003,24312]],24.409721102095236,true]],"afresh":false}');
CREATE TABLE documents (
	site VARCHAR(80) NOT NULL,
	name VARCHAR(40) NOT NULL,
	body TEXT NOT NULL,
	PRIMARY KEY (site, name)
);
INSERT INTO "documents" VALUES('test','overrides','[{"unit":"chp-3","mode":"off","setpoint_kw":null,"force":true,"reason":"oil change","author":"ops","created_at":1767572400.0,"expires_at":1767586800.0}]');
INSERT INTO "documents" VALUES('test','checkpoint','{"time":1767575220.0,"units":{"chp-1":{"phase":"running","age":3900.0,"run_hours":1.0833333333333344,"starts":[3960.0],"failures":0,"failure":null,"retry_in":0.0},"chp-2":{"phase":"running","age":3900.0,"run_hours":1.0833333333333344,"starts":[3960.0],"failures":0,"failure":null,"retry_in":0.0},"chp-3":{"phase":"stopped","age":2640.0,"run_hours":0.3333333333333333,"starts":[3960.0],"failures":0,"failure":null,"retry_in":0.0}},"ledger":{"slot_start":1767574800.0,"sums":{"demand_kw":124802.4552,"renewable_kw":0.0,"heat_kw":72001.416,"price_per_kwh":168.0,"generation_kw":96000.0,"unit_heat_kw":144000.0,"import_kw":28802.455199999986,"export_kw":0.0,"boiler_kw":0.0,"dumped_kw":0.0,"measured_seconds":480.0,"cost":6.0002387,"baseline_cost":12.933587766666664,"baseline_import_kw":124802.4552,"starts":0.0},"totals":{"cost":527.1565779432333,"baseline_cost":2175.472245518029,"starts":3.0,"measured_seconds":3540.0},"stores":[192.1969,60.010972,24312],"baseline_stores":[0.0,260.010972,24312]},"slots":{"plant":"15ffcabfcd9d6a8e","start":1767574800.0,"before":[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[true,100.0,60,1.0,[1767571200.0]],[true,100.0,60,1.0,[1767571200.0]],[false,0.0,45,0.25,[1767571200.0]]],[172.571125,60.20800000000003,24312]],24.409721102095236,true]],"after":[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[[[0,1,2],[0.0,0.0,-2.0],[true,true,false]],[[true,100.0,75,1.25,[1767571200.0]],[true,100.0,75,1.25,[1767571200.0]],[false,0.0,60,0.25,[1767571200.0]]],[210.105625,60.20800000000003,24312]],24.185139352095238,true]]},"price_range":[0.35,0.35]}');
INSERT INTO "documents" VALUES('test','batch','"daabdb022780429da4552388fbda006a"');
CREATE TABLE events (
	id INTEGER NOT NULL,
	site VARCHAR(80) NOT NULL,
	time DOUBLE NOT NULL,
	kind VARCHAR(40) NOT NULL,
	subject VARCHAR(80),
	author VARCHAR(80) NOT NULL,
	message TEXT NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "events" VALUES(1,'test',1767571200.0,'token_created','wall','root','role viewer');
INSERT INTO "events" VALUES(2,'test',1767571200.0,'token_created','ops','root','role operator');
INSERT INTO "events" VALUES(3,'test',1767571200.0,'token_created','gone','root','role operator');
INSERT INTO "events" VALUES(4,'test',1767571200.0,'token_revoked','gone','root','revoked');
INSERT INTO "events" VALUES(5,'test',1767571200.0,'service_started',NULL,'chasectl','policy guided');
INSERT INTO "events" VALUES(6,'test',1767571260.0,'start','chp-1','chasectl','on: the plan runs it as far as it looks');
INSERT INTO "events" VALUES(7,'test',1767571260.0,'start','chp-2','chasectl','on: the plan runs it as far as it looks');
INSERT INTO "events" VALUES(8,'test',1767571260.0,'start','chp-3','chasectl','on: the plan runs it as far as it looks');
INSERT INTO "events" VALUES(9,'test',1767572400.0,'forced_stop','chp-3','ops','off until 2026-01-05T04:20:00Z: oil change');
INSERT INTO "events" VALUES(10,'test',1767572460.0,'stop','chp-3','chasectl','forced stop by ops: oil change');
CREATE TABLE slots (
	id INTEGER NOT NULL,
	site VARCHAR(80) NOT NULL,
	time DOUBLE NOT NULL,
	measured_seconds DOUBLE NOT NULL,
	demand_kw DOUBLE NOT NULL,
	renewable_kw DOUBLE NOT NULL,
	heat_kw DOUBLE NOT NULL,
	price_per_kwh DOUBLE NOT NULL,
	generation_kw DOUBLE NOT NULL,
	unit_heat_kw DOUBLE NOT NULL,
	import_kw DOUBLE NOT NULL,
	export_kw DOUBLE NOT NULL,
	boiler_kw DOUBLE NOT NULL,
	dumped_kw DOUBLE NOT NULL,
	tank_kwh DOUBLE NOT NULL,
	cost DOUBLE NOT NULL,
	baseline_cost DOUBLE NOT NULL,
	starts INTEGER NOT NULL,
	PRIMARY KEY (id)
);
INSERT INTO "slots" VALUES(1,'test',1767571200.0,840.0,2.6000585365464280584e+02,0.0,1.50003378571428555685e+02,0.35,2.37339475714285669033e+02,3.56009213571428517752e+02,2.28583278435714305483e+01,1.91949903214285594321e-01,1.07237357142857128169e+01,0.0,49.31865,1.97671395489129764653e+02,2.10268067215227165444e+03,3);
INSERT INTO "slots" VALUES(2,'test',1767572100.0,900.0,260.002851176,0.0,1.50001639999999980545e+02,0.35,2.27674159333333307134e+02,341.511239,3.24400399353333313001e+01,1.11348092666662526473e-01,0.0,0.0,97.19756,8.6417387545103537148e+01,24.2502658779,0);
INSERT INTO "slots" VALUES(3,'test',1767573000.0,900.0,2.59992895333333308362e+02,0.0,149.9959,0.35,200.0,300.0,5.99928953333333296864e+01,0.0,0.0,0.0,134.6967,2.31672221525666657262e+02,2.42493373416666599959e+01,0);
INSERT INTO "slots" VALUES(4,'test',1767573900.0,900.0,260.010972,0.0,1.50006333333333344631e+02,0.35,200.0,300.0,60.010972,0.0,0.0,0.0,172.1973,1.13955733833333816562e+01,2.42919701461907315835e+01,0);
CREATE TABLE tokens (
	digest VARCHAR(64) NOT NULL,
	site VARCHAR(80) NOT NULL,
	name VARCHAR(80) NOT NULL,
	role VARCHAR(16) NOT NULL,
	created_at DOUBLE NOT NULL,
	revoked_at DOUBLE,
	PRIMARY KEY (digest)
);
INSERT INTO "tokens" VALUES('4bb2019ce30c1011cc24089281e5dbc382009c16b55c1eb82072550a8311dc97','test','wall','viewer',1767571200.0,NULL);
INSERT INTO "tokens" VALUES('a7adb3fe133d8a17cad2dd67e7952437e24fe43e6b7ae98137ab2f395bccef43','test','ops','operator',1767571200.0,NULL);
INSERT INTO "tokens" VALUES('ed4a33c49ce12f1756f8da3e78285ff4972f0e8070eabe881f78aed198d0d0be','test','gone','operator',1767571200.0,1767571200.0);
CREATE INDEX decisions_by_time ON decisions (site, time, id);
CREATE INDEX events_by_time ON events (site, time, id);
CREATE INDEX commands_by_time ON commands (site, time, id);
CREATE INDEX slots_by_time ON slots (site, time, id);
COMMIT;

-- Written in format 0005, in 37 minutes against the simulated plant. tests/test_estimates.py has the site.
BEGIN TRANSACTION;
CREATE TABLE alembic_version (version_num VARCHAR(32) NOT NULL PRIMARY KEY);
INSERT INTO "alembic_version" VALUES('0005');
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
INSERT INTO "commands" VALUES(1,'test',1767571200.0,'chp',1,100.0,'done','override on by ops: test');
CREATE TABLE decisions (
	id INTEGER NOT NULL, 
	site VARCHAR(80) NOT NULL, 
	time DOUBLE NOT NULL, 
	summary TEXT NOT NULL, 
	replay TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "decisions" VALUES(1,'test',1767571200.0,'{"slot_start":"2026-01-05T00:00:00Z","decided_at":"2026-01-05T00:00:00Z","trigger":"service started","policy":"chase","decided_by":"chase","inputs":{"demand_kw":150.0,"renewable_kw":0.0,"heat_kw":300.0,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp","on":true,"setpoint_kw":100,"reason":"override on by ops: test"}]}','{"plant":"28ba5e2e8178fc17","slot_minutes":15,"frame":{"inputs":[1767571200.0,150.0,0.0,300.0,0.35,0.0,1.0],"units":[[false,0.0,1000000000.0,0.0,[]]],"stores":[0.0,0.0,0,[],[]],"holds":[[0,[true,"override on by ops: test",100,false]]],"lean":[],"advice":null,"risk_weighed":false,"elapsed_seconds":0.0},"state":[[[0],[-2.0],[false]],null,null],"afresh":true}');
INSERT INTO "decisions" VALUES(2,'test',1767572100.0,'{"slot_start":"2026-01-05T00:15:00Z","decided_at":"2026-01-05T00:15:00Z","trigger":"new slot","policy":"chase","decided_by":"chase","inputs":{"demand_kw":150.0,"renewable_kw":0.0,"heat_kw":300.0,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp","on":true,"setpoint_kw":100,"reason":"override on by ops: test"}]}','{"plant":"28ba5e2e8178fc17","slot_minutes":15,"frame":{"inputs":[1767572100.0,150.0,0.0,300.0,0.35,0.0,1.0],"units":[[true,100.0,14.0,0.233,[]]],"stores":[0,54.59770114942529,24312,[["peak/1",24312,54.59770114942529,54.59770114942529,1767572130.0,1500.0,30.0,[]]],[]],"holds":[[0,[true,"override on by ops: test",100,false]]],"lean":[],"advice":null,"risk_weighed":false,"elapsed_seconds":0.0},"state":null,"afresh":false}');
INSERT INTO "decisions" VALUES(3,'test',1767573000.0,'{"slot_start":"2026-01-05T00:30:00Z","decided_at":"2026-01-05T00:30:00Z","trigger":"new slot","policy":"chase","decided_by":"chase","inputs":{"demand_kw":150.0,"renewable_kw":0.0,"heat_kw":300.0,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp","on":true,"setpoint_kw":100,"reason":"override on by ops: test"}]}','{"plant":"28ba5e2e8178fc17","slot_minutes":15,"frame":{"inputs":[1767573000.0,150.0,0.0,300.0,0.35,0.0,1.0],"units":[[true,100.0,29.0,0.483,[]]],"stores":[0,54.59770114942529,24312,[["peak/1",24312,54.59770114942529,54.59770114942529,1767573030.0,1500.0,30.0,[]]],[]],"holds":[[0,[true,"override on by ops: test",100,false]]],"lean":[],"advice":null,"risk_weighed":false,"elapsed_seconds":0.0},"state":null,"afresh":false}');
CREATE TABLE documents (
	site VARCHAR(80) NOT NULL, 
	name VARCHAR(40) NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (site, name)
);
INSERT INTO "documents" VALUES('test','checkpoint','{"time":1767573390.0,"units":{"chp":{"phase":"running","age":2130.0,"run_hours":0.591666666666667,"starts":[2190.0],"failures":0,"failure":null,"retry_in":0.0,"run":true,"setpoint_kw":100,"stop_age":null,"address":null,"told_to_run":true}},"books":{"slot_start":1767573000.0,"open_slot":{"totals":{"cost":4.1416666666666675,"baseline_cost":7.524999999999998,"starts":0,"measured_seconds":420.0,"emissions_kg":0.0,"baseline_emissions_kg":0.0},"flows":{"demand_kw":63000.0,"renewable_kw":0.0,"heat_kw":126000.0,"price_per_kwh":147.0,"generation_kw":42000.0,"unit_heat_kw":63000.0,"import_kw":21000.0,"export_kw":0.0,"boiler_kw":63000.0,"dumped_kw":0.0,"export_price_per_kwh":0.0,"fuel_factor":420.0},"fuel_kw_seconds":105000.0,"fuel_seconds":420.0,"minutes":15.0,"items":{"opening":{"running_kw":{"chp":100.0},"tank_kwh":0,"battery_kwh":{},"accounts":[],"baseline_accounts":[]},"costs":{"import":2.0416666666666665,"boiler":0.7000000000000001,"fuel":1.1666666666666665,"running":0.2333333333333333},"baseline_costs":{"import":6.125,"boiler":1.4000000000000001},"devices":{"chp":{"run_seconds":420.0,"kwh":11.666666666666668,"heat_kwh":17.5,"fuel_kwh":29.166666666666654,"override_seconds":420.0}},"capped_seconds":0.0}},"totals":{"cost":19.781944444444456,"baseline_cost":31.712499999999984,"starts":1,"measured_seconds":1770.0,"emissions_kg":0.0,"baseline_emissions_kg":0.0},"stores":{"tank_kwh":0,"peak_kw":54.59770114942529,"month":24312,"accounts":[{"key":"peak/1","period":24312,"level":54.59770114942529,"billed":54.59770114942529,"until":1767573420.0,"kw_seconds":21000.0,"seconds":420.0,"earlier":[]}],"battery_kwh":[]},"baseline_stores":{"tank_kwh":0.0,"peak_kw":0.0,"month":0,"accounts":[],"battery_kwh":[]},"paid_tank_kwh":0,"paid_battery_kwh":{}},"slots":{"plant":"28ba5e2e8178fc17","start":1767573000.0,"before":{"stack":{"order":[0],"delta":[0.0],"on":[true]},"guard":null,"stop_loss":null},"after":{"stack":{"order":[0],"delta":[0.0],"on":[true]},"guard":null,"stop_loss":null}},"price_range":[0.35,0.35],"clock":{"verified":1767573390.0,"steady_seconds":2190.0,"unset":false},"readings":{},"version":2,"flexible":{},"grid_signals":{"cap_kw":null,"islanded":false},"real_plant":null,"alarms":[]}');
INSERT INTO "documents" VALUES('test','overrides','[{"unit":"chp","mode":"on","setpoint_kw":100,"force":false,"reason":"test","author":"ops","created_at":1767571200.0,"expires_at":1767607200.0,"starts_at":null,"is_waiting":false}]');
INSERT INTO "documents" VALUES('test','batch','"c5e3f899566340eb8768f4f60e158674"');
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
INSERT INTO "events" VALUES(1,'test',1767571200.0,'service_started',NULL,'chasectl','policy chase');
INSERT INTO "events" VALUES(2,'test',1767571200.0,'override_set','chp','ops','on at 100 kW until 2026-01-05T10:00:00Z: test');
INSERT INTO "events" VALUES(3,'test',1767571200.0,'start','chp','chasectl','override on by ops: test');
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
	fuel_kw DOUBLE, 
	emissions_kg DOUBLE, 
	baseline_emissions_kg DOUBLE, 
	battery_kw DOUBLE, 
	battery_kwh DOUBLE, 
	heater_kw DOUBLE, 
	heater_heat_kw DOUBLE, 
	slot_minutes DOUBLE, 
	export_price_per_kwh DOUBLE, 
	fuel_factor DOUBLE, 
	real_cost DOUBLE, 
	real_seconds DOUBLE, 
	details TEXT, 
	PRIMARY KEY (id)
);
INSERT INTO "slots" VALUES(1,'test',1767571200.0,870.0,150.0,0.0,300.0,0.35,9.54022988505747093768e+01,1.43103448275862064065e+02,5.45977011494252906231e+01,0.0,1.56896551724137935934e+02,0.0,0.0,1.09069444444444521026e+01,1.55874999999999932498e+01,1,2.38505747126436773442e+02,NULL,NULL,NULL,NULL,NULL,NULL,15.0,0.0,1.0,NULL,NULL,'{"equipment":"afbb4dfe","opening":{"running_kw":{},"tank_kwh":0.0,"battery_kwh":{},"accounts":[],"baseline_accounts":[]},"costs":{"starts":2.0,"import":4.6180556,"boiler":1.5166667,"fuel":2.3055556,"running":0.4666667},"baseline_costs":{"import":12.6875,"boiler":2.9},"units":{"chp":{"starts":1.0,"override_seconds":870.0,"run_seconds":840.0,"kwh":23.0555556,"heat_kwh":34.5833333,"fuel_kwh":57.6388889}},"batteries":{},"heaters":{},"capped_seconds":0.0,"peaks":{}}');
INSERT INTO "slots" VALUES(2,'test',1767572100.0,900.0,150.0,0.0,300.0,0.35,100.0,150.0,50.0,0.0,150.0,0.0,0.0,8.87500000000000355271e+00,1.61249999999999928945e+01,0,250.0,NULL,NULL,NULL,NULL,NULL,NULL,15.0,0.0,1.0,NULL,NULL,'{"equipment":"afbb4dfe","opening":{"running_kw":{"chp":100.0},"tank_kwh":0,"battery_kwh":{},"accounts":[],"baseline_accounts":[]},"costs":{"import":4.375,"boiler":1.5,"fuel":2.5,"running":0.5},"baseline_costs":{"import":13.125,"boiler":3.0},"units":{"chp":{"run_seconds":900.0,"kwh":25.0,"heat_kwh":37.5,"fuel_kwh":62.5,"override_seconds":900.0}},"batteries":{},"heaters":{},"capped_seconds":0.0,"peaks":{}}');
CREATE TABLE tokens (
	digest VARCHAR(64) NOT NULL, 
	site VARCHAR(80) NOT NULL, 
	name VARCHAR(80) NOT NULL, 
	role VARCHAR(16) NOT NULL, 
	created_at DOUBLE NOT NULL, 
	revoked_at DOUBLE, 
	PRIMARY KEY (digest)
);
CREATE TABLE weather (
	id INTEGER NOT NULL, 
	site VARCHAR(80) NOT NULL, 
	time DOUBLE NOT NULL, 
	source VARCHAR(40) NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (id)
);
CREATE INDEX decisions_by_time ON decisions (site, time, id);
CREATE INDEX events_by_time ON events (site, time, id);
CREATE INDEX commands_by_time ON commands (site, time, id);
CREATE INDEX slots_by_time ON slots (site, time, id);
CREATE INDEX weather_by_time ON weather (site, time, id);
COMMIT;

-- Written by release 5bcf026, in 19 minutes against its simulated plant. tests/test_upgrade_flexible.py has the site.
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
INSERT INTO "commands" VALUES(1,'test',1767571230.0,'battery',1,7.10683659134199388054e+01,'done','discharging: it holds the peak');
INSERT INTO "commands" VALUES(2,'test',1767571230.0,'spare',1,7.94293501385281501808e+01,'done','discharging: it holds the peak');
INSERT INTO "commands" VALUES(3,'test',1767571230.0,'broken',1,7.94293501385281501808e+01,'done','discharging: it holds the peak');
INSERT INTO "commands" VALUES(4,'test',1767571230.0,'heater',1,0.0,'done','off: its heat would not pay now');
INSERT INTO "commands" VALUES(5,'test',1767571230.0,'chp-1',1,100.0,'done','on: the plan runs it or a twin throughout');
INSERT INTO "commands" VALUES(6,'test',1767571230.0,'chp-2',1,100.0,'done','on: the plan runs it or a twin throughout');
INSERT INTO "commands" VALUES(7,'test',1767571290.0,'battery',NULL,1.83270781979352186397e+01,'done','discharging: it gives no more than is needed');
INSERT INTO "commands" VALUES(8,'test',1767571290.0,'spare',NULL,2.04832609010324055991e+01,'done','discharging: it gives no more than is needed');
INSERT INTO "commands" VALUES(9,'test',1767571290.0,'broken',NULL,20.4832609010324,'done','discharging: it gives no more than is needed');
INSERT INTO "commands" VALUES(10,'test',1767571290.0,'heater',NULL,0.0,'done','off: its heat would not pay now');
INSERT INTO "commands" VALUES(11,'test',1767571320.0,'battery',NULL,8.51784073426433430142e+00,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(12,'test',1767571320.0,'spare',NULL,9.51995129953452,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(13,'test',1767571320.0,'broken',NULL,9.51995129953452412507e+00,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(14,'test',1767571350.0,'heater',NULL,0.0,'done','off: its heat would not pay now');
INSERT INTO "commands" VALUES(15,'test',1767571380.0,'battery',NULL,8.61876249455717591274e+00,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(16,'test',1767571380.0,'spare',NULL,9.6327456947504082052e+00,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(17,'test',1767571380.0,'broken',NULL,9.63274569475040642885e+00,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(18,'test',1767571410.0,'spare',0,0.0,'done','override release by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(19,'test',1767571410.0,'battery',NULL,1.28454367770303026221e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(20,'test',1767571410.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(21,'test',1767571440.0,'broken',0,0.0,'done','out of service: it reports a fault');
INSERT INTO "commands" VALUES(22,'test',1767571440.0,'battery',NULL,6.96795881333333397842e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(23,'test',1767571470.0,'battery',NULL,6.03444769400000069481e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(24,'test',1767571470.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(25,'test',1767571500.0,'battery',NULL,6.97029841473684257362e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(26,'test',1767571530.0,'battery',NULL,6.02102017111110754399e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(27,'test',1767571530.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(28,'test',1767571560.0,'battery',NULL,6.97323733411764692382e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(29,'test',1767571590.0,'battery',NULL,5.98788307999999673807e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(30,'test',1767571590.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(31,'test',1767571620.0,'battery',NULL,6.97710143199999919269e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(32,'test',1767571650.0,'battery',NULL,6.03401421142856833048e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(33,'test',1767571650.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(34,'test',1767571680.0,'battery',NULL,6.98193782399999918197e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(35,'test',1767571710.0,'battery',NULL,5.99158350933332783938e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(36,'test',1767571710.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(37,'test',1767571740.0,'battery',NULL,6.9888633192727255051e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(38,'test',1767571770.0,'battery',NULL,5.98049568239999445023e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(39,'test',1767571770.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(40,'test',1767571800.0,'battery',NULL,69.9904884791919,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(41,'test',1767571830.0,'battery',NULL,6.00970110390908445179e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(42,'test',1767571830.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(43,'test',1767571860.0,'battery',NULL,7.01475277589610186641e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(44,'test',1767571890.0,'battery',NULL,5.93452067187878213889e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(45,'test',1767571890.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(46,'test',1767571920.0,'battery',NULL,7.04561644625454448504e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(47,'test',1767571950.0,'battery',NULL,5.9180456156363618449e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(48,'test',1767571950.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(49,'test',1767571980.0,'battery',NULL,7.12078815917575127505e+01,'done','discharging: it holds the peak');
INSERT INTO "commands" VALUES(50,'test',1767572010.0,'battery',NULL,5.79038867752725749937e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(51,'test',1767572010.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(52,'test',1767572040.0,'battery',NULL,7.56425543670301436804e+01,'done','discharging: it holds the peak');
INSERT INTO "commands" VALUES(53,'test',1767572070.0,'battery',NULL,5.19460506000000137288e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(54,'test',1767572070.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(55,'test',1767572100.0,'battery',NULL,6.15738382758621156671e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(56,'test',1767572130.0,'battery',NULL,5.23737829285714084903e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(57,'test',1767572130.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(58,'test',1767572160.0,'battery',NULL,6.1483593407407411747e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(59,'test',1767572190.0,'battery',NULL,5.22366163076923228913e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(60,'test',1767572190.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(61,'test',1767572220.0,'battery',NULL,6.14972926162963062779e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(62,'test',1767572250.0,'battery',NULL,5.19445871172839659371e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(63,'test',1767572250.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(64,'test',1767572280.0,'battery',NULL,6.1513906001030605351e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(65,'test',1767572310.0,'battery',NULL,5.24177680021548795261e+01,'done','discharging: its energy is worth most now, against the price or a peak');
INSERT INTO "commands" VALUES(66,'test',1767572310.0,'heater',NULL,30.0,'done','override on by CHASECTL_TOKEN: test');
INSERT INTO "commands" VALUES(67,'test',1767572340.0,'battery',NULL,61.5051130487969,'done','discharging: its energy is worth most now, against the price or a peak');
CREATE TABLE decisions (
	id INTEGER NOT NULL, 
	site VARCHAR(80) NOT NULL, 
	time DOUBLE NOT NULL, 
	summary TEXT NOT NULL, 
	replay TEXT NOT NULL, 
	PRIMARY KEY (id)
);
INSERT INTO "decisions" VALUES(1,'test',1767571200.0,'{"slot_start":"2026-01-05T00:00:00Z","decided_at":"2026-01-05T00:00:30Z","trigger":"service started","policy":"guided","decided_by":"plan","inputs":{"demand_kw":259.794,"renewable_kw":0.0,"heat_kw":379.698,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it or a twin throughout"},{"name":"chp-2","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it or a twin throughout"}],"batteries":[{"name":"battery","setpoint_kw":8.61,"reason":"discharging: its energy is worth most now, against the price or a peak","level_kwh":190.0},{"name":"spare","setpoint_kw":9.623,"reason":"discharging: its energy is worth most now, against the price or a peak","level_kwh":190.0},{"name":"broken","setpoint_kw":9.623,"reason":"discharging: its energy is worth most now, against the price or a peak","level_kwh":190.0}],"heaters":[{"name":"heater","setpoint_kw":0.0,"reason":"off: its heat would not pay now"}]}','{"plant":"575eabc690ce0fa4","slot_minutes":15,"frame":{"inputs":[1767571200.0,259.794,0.0,379.698,0.35,0.0,1.0],"units":[[false,0.0,1000000000.5,0.0,[]],[false,0.0,1000000000.5,0.0,[]]],"stores":[0.0,0.0,24312,[["peak/1",24312,0.0,0.0,1767571260.0,7793.808000000001,30.0,[]]],[190.0,190.0,190.0]],"lean":[[246.8,360.7,7]],"advice":[[true,100.0,"on: the plan runs it or a twin throughout",null],[true,100.0,"on: the plan runs it or a twin throughout",null]],"risk_weighed":true,"elapsed_seconds":30.0,"flexible_advice":[8.61,9.623,9.623,0.0]},"state":[[[0,1],[-2.0,-2.0],[false,false]],null,null],"afresh":true}');
INSERT INTO "decisions" VALUES(2,'test',1767571200.0,'{"slot_start":"2026-01-05T00:00:00Z","decided_at":"2026-01-05T00:03:30Z","trigger":"override or fault","policy":"guided","decided_by":"plan","inputs":{"demand_kw":269.047,"renewable_kw":0.0,"heat_kw":379.621,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it or a twin throughout"},{"name":"chp-2","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it or a twin throughout"}],"batteries":[{"name":"battery","setpoint_kw":25.818,"reason":"discharging: its energy is worth most now, against the price or a peak","level_kwh":188.278},{"name":"spare","setpoint_kw":9.633,"reason":"override release by CHASECTL_TOKEN: test","level_kwh":188.076},{"name":"broken","setpoint_kw":28.869,"reason":"discharging: its energy is worth most now, against the price or a peak","level_kwh":188.165}],"heaters":[{"name":"heater","setpoint_kw":30.0,"reason":"override on by CHASECTL_TOKEN: test"}]}','{"plant":"575eabc690ce0fa4","slot_minutes":15,"frame":{"inputs":[1767571200.0,269.047,0.0,379.621,0.35,0.0,1.0],"units":[[true,100.0,2.0,0.033,[]],[true,100.0,2.0,0.033,[]]],"stores":[0.0,0.0,24312,[["peak/1",24312,0.0,0.0,1767571410.0,10659.585299999999,180.0,[]]],[188.278,188.076,188.165]],"lean":[[255.5,360.6,7]],"advice":[[true,100.0,"on: the plan runs it or a twin throughout",null],[true,100.0,"on: the plan runs it or a twin throughout",null]],"risk_weighed":true,"elapsed_seconds":210.0,"flexible_holds":[[1,[false,"override release by CHASECTL_TOKEN: test",9.633,true]],[3,[true,"override on by CHASECTL_TOKEN: test",30.0,false]]],"flexible_advice":[25.818,0.0,28.869,0.0]},"state":null,"afresh":false}');
INSERT INTO "decisions" VALUES(3,'test',1767571200.0,'{"slot_start":"2026-01-05T00:00:00Z","decided_at":"2026-01-05T00:04:00Z","trigger":"override or fault","policy":"guided","decided_by":"plan","inputs":{"demand_kw":269.047,"renewable_kw":0.0,"heat_kw":380.182,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it or a twin throughout"},{"name":"chp-2","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it or a twin throughout"}],"batteries":[{"name":"battery","setpoint_kw":67.013,"reason":"discharging: its energy is worth most now, against the price or a peak","level_kwh":188.159},{"name":"spare","setpoint_kw":0.0,"reason":"override release by CHASECTL_TOKEN: test","level_kwh":188.076},{"name":"broken","setpoint_kw":0.0,"reason":"out of service: it reports a fault","level_kwh":188.165}],"heaters":[{"name":"heater","setpoint_kw":30.0,"reason":"override on by CHASECTL_TOKEN: test"}]}','{"plant":"575eabc690ce0fa4","slot_minutes":15,"frame":{"inputs":[1767571200.0,269.047,0.0,380.182,0.35,0.0,1.0],"units":[[true,100.0,2.5,0.042,[]],[true,100.0,2.5,0.042,[]]],"stores":[0.07711672,0.0,24312,[["peak/1",24312,0.0,0.0,1767571470.0,13245.62946,210.0,[]]],[188.159,188.076,188.165]],"lean":[[255.5,361.1,7]],"advice":[[true,100.0,"on: the plan runs it or a twin throughout",null],[true,100.0,"on: the plan runs it or a twin throughout",null]],"risk_weighed":true,"elapsed_seconds":240.0,"flexible_holds":[[1,[false,"override release by CHASECTL_TOKEN: test",0.0,true]],[2,[false,"out of service: it reports a fault",0.0,true]],[3,[true,"override on by CHASECTL_TOKEN: test",30.0,false]]],"flexible_advice":[67.013,0.0,0.0,0.0]},"state":null,"afresh":false}');
INSERT INTO "decisions" VALUES(4,'test',1767572100.0,'{"slot_start":"2026-01-05T00:15:00Z","decided_at":"2026-01-05T00:15:00Z","trigger":"new slot","policy":"guided","decided_by":"plan","inputs":{"demand_kw":269.047,"renewable_kw":0.0,"heat_kw":380.169,"price_per_kwh":0.35,"export_price_per_kwh":0.0,"fuel_factor":1.0},"units":[{"name":"chp-1","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it or a twin throughout"},{"name":"chp-2","on":true,"setpoint_kw":100.0,"reason":"on: the plan runs it or a twin throughout"}],"batteries":[{"name":"battery","setpoint_kw":59.505,"reason":"discharging: its energy is worth most now, against the price or a peak","level_kwh":174.967},{"name":"spare","setpoint_kw":0.0,"reason":"override release by CHASECTL_TOKEN: test","level_kwh":188.076},{"name":"broken","setpoint_kw":0.0,"reason":"out of service: it reports a fault","level_kwh":188.165}],"heaters":[{"name":"heater","setpoint_kw":30.0,"reason":"override on by CHASECTL_TOKEN: test"}]}','{"plant":"575eabc690ce0fa4","slot_minutes":15,"frame":{"inputs":[1767572100.0,269.047,0.0,380.169,0.35,0.0,1.0],"units":[[true,100.0,13.5,0.225,[]],[true,100.0,13.5,0.225,[]]],"stores":[1.910415,37.46171484167966,24312,[["peak/1",24312,37.46171484167966,37.46171484167966,1767572130.0,1413.0258600000006,30.0,[]]],[174.967,188.076,188.165]],"lean":[[255.5,361.1,7]],"advice":[[true,100.0,"on: the plan runs it or a twin throughout",null],[true,100.0,"on: the plan runs it or a twin throughout",null]],"risk_weighed":true,"elapsed_seconds":0.0,"flexible_holds":[[1,[false,"override release by CHASECTL_TOKEN: test",0.0,true]],[2,[false,"out of service: it reports a fault",0.0,true]],[3,[true,"override on by CHASECTL_TOKEN: test",30.0,false]]],"flexible_advice":[59.505,0.0,0.0,0.0]},"state":null,"afresh":false}');
CREATE TABLE documents (
	site VARCHAR(80) NOT NULL, 
	name VARCHAR(40) NOT NULL, 
	body TEXT NOT NULL, 
	PRIMARY KEY (site, name)
);
INSERT INTO "documents" VALUES('test','checkpoint','{"time":1767572340.0,"units":{"chp-1":{"phase":"running","age":1050.0,"run_hours":0.29166666666666674,"starts":[1110.0],"failures":0,"failure":null,"retry_in":0.0,"run":true,"setpoint_kw":100.0,"stop_age":null,"address":{"bus":"simulator","endpoint":"127.0.0.1:37373","device_id":1},"told_to_run":true},"chp-2":{"phase":"running","age":1050.0,"run_hours":0.29166666666666674,"starts":[1110.0],"failures":0,"failure":null,"retry_in":0.0,"run":true,"setpoint_kw":100.0,"stop_age":null,"address":{"bus":"simulator","endpoint":"127.0.0.1:37373","device_id":2},"told_to_run":true}},"books":{"slot_start":1767572100.0,"open_slot":{"totals":{"cost":4.2938923742388075,"baseline_cost":8.096445007572141,"starts":0,"measured_seconds":270.0,"emissions_kg":0.0,"baseline_emissions_kg":0.0},"flows":{"demand_kw":71551.46442074204,"renewable_kw":0.0,"heat_kw":102604.73700000001,"price_per_kwh":94.5,"generation_kw":54000.0,"unit_heat_kw":81000.0,"import_kw":10441.841520742028,"export_kw":0.0,"boiler_kw":0.0,"dumped_kw":0.0,"export_price_per_kwh":0.0,"fuel_factor":270.0,"battery_kw":15209.6229,"heater_kw":8100.0,"heater_heat_kw":24300.0},"fuel_kw_seconds":0.0,"fuel_seconds":0.0,"minutes":15.0,"items":{"opening":{"running_kw":{"chp-1":100.0,"chp-2":100.0},"tank_kwh":1.8332974999999996,"battery_kwh":{"battery":20.0,"spare":0.0,"broken":0.0},"accounts":[{"key":"peak/1","period":24312,"level":37.46171484167966,"billed":37.46171484167966,"until":1767572100.0,"kw_seconds":0.0,"seconds":0.0,"earlier":[]}],"baseline_accounts":[{"key":"peak/1","period":24312,"level":263.5343860559654,"billed":263.5343860559654,"until":1767572100.0,"kw_seconds":0.0,"seconds":0.0,"earlier":[]}]},"costs":{"import":2.4938923742388077,"fuel":1.4999999999999996,"running":0.3},"baseline_costs":{"import":6.956392374238807,"boiler":1.1400526333333334},"devices":{"chp-1":{"run_seconds":270.0,"kwh":7.499999999999999,"heat_kwh":11.25},"chp-2":{"run_seconds":270.0,"kwh":7.499999999999999,"heat_kwh":11.25},"battery":{"run_seconds":270.0,"kwh":4.224895249999999},"spare":{"override_seconds":270.0},"broken":{"fault_seconds":270.0},"heater":{"run_seconds":270.0,"kwh":2.25,"heat_kwh":6.75,"override_seconds":270.0}},"capped_seconds":0.0}},"totals":{"cost":317.7062839180078,"baseline_cost":2133.3437661422936,"starts":2,"measured_seconds":840.0,"emissions_kg":0.0,"baseline_emissions_kg":0.0},"stores":{"tank_kwh":2.573647,"peak_kw":37.46171484167966,"month":24312,"accounts":[{"key":"peak/1","period":24312,"level":37.46171484167966,"billed":37.46171484167966,"until":1767572370.0,"kw_seconds":10441.841520742028,"seconds":270.0,"earlier":[]}],"battery_kwh":[]},"baseline_stores":{"tank_kwh":0.0,"peak_kw":263.5343860559654,"month":24312,"accounts":[{"key":"peak/1","period":24312,"level":263.5343860559654,"billed":263.5343860559654,"until":1767572370.0,"kw_seconds":71551.46442074204,"seconds":270.0,"earlier":[]}],"battery_kwh":[]},"paid_tank_kwh":2.5819816666666666,"paid_battery_kwh":{"battery":0.0,"spare":0.0,"broken":0.0}},"slots":{"plant":"575eabc690ce0fa4","start":1767572100.0,"before":{"stack":{"order":[0,1],"delta":[0.0,0.0],"on":[true,true]},"guard":{"reference":{"stack":{"order":[0,1],"delta":[0.0,0.0],"on":[true,true]},"units":[{"on":true,"kw":100.0,"minutes":17.5,"run_hours":0.292,"starts":[]},{"on":true,"kw":100.0,"minutes":17.5,"run_hours":0.292,"starts":[]}],"stores":{"tank_kwh":2.5316167199999957,"peak_kw":15.7686065,"month":24312,"accounts":[{"key":"peak/1","period":24312,"level":15.7686065,"billed":15.7686065,"until":1767572100.0,"kw_seconds":0.0,"seconds":0.0,"earlier":[]}],"battery_kwh":[160.64594444444444,188.076,188.165]}},"excess":192.2789606100001,"trusted":true},"stop_loss":{"baseline":{"tank_kwh":0.0,"peak_kw":217.55385650000002,"month":24312,"accounts":[{"key":"peak/1","period":24312,"level":217.55385650000002,"billed":217.55385650000002,"until":1767572100.0,"kw_seconds":0.0,"seconds":0.0,"earlier":[]}],"battery_kwh":[]},"settled":-18.646359325000066,"open_peaks":0.0,"stopped":false,"has_stopped":false}},"after":{"stack":{"order":[0,1],"delta":[0.0,0.0],"on":[true,true]},"guard":{"reference":{"stack":{"order":[0,1],"delta":[0.0,0.0],"on":[true,true]},"units":[{"on":true,"kw":100.0,"minutes":32.5,"run_hours":0.542,"starts":[]},{"on":true,"kw":100.0,"minutes":32.5,"run_hours":0.542,"starts":[]}],"stores":{"tank_kwh":4.98936672,"peak_kw":15.7686065,"month":24312,"accounts":[{"key":"peak/1","period":24312,"level":15.7686065,"billed":15.7686065,"until":1767573000.0,"kw_seconds":0.0,"seconds":0.0,"earlier":[]}],"battery_kwh":[133.13288888888889,188.076,188.165]}},"excess":214.1730560598964,"trusted":true},"stop_loss":{"baseline":{"tank_kwh":0.0,"peak_kw":269.047,"month":24312,"accounts":[{"key":"peak/1","period":24312,"level":269.047,"billed":269.047,"until":1767573000.0,"kw_seconds":0.0,"seconds":0.0,"earlier":[]}],"battery_kwh":[]},"settled":-36.65440735000006,"open_peaks":0.0,"stopped":false,"has_stopped":false}}},"price_range":[0.35,0.35],"clock":{"verified":1767572340.0,"steady_seconds":1140.0,"unset":false},"readings":{},"version":2,"flexible":{"battery":{"is_ours":true,"setpoint_kw":61.5051130487969,"failures":0,"failure":null,"retry_in":0.0,"address":{"bus":"simulator","endpoint":"127.0.0.1:37373","device_id":3}},"spare":{"is_ours":false,"setpoint_kw":0.0,"failures":0,"failure":null,"retry_in":0.0,"address":{"bus":"simulator","endpoint":"127.0.0.1:37373","device_id":4}},"broken":{"is_ours":false,"setpoint_kw":0.0,"failures":1,"failure":"tripped","retry_in":30.0,"address":{"bus":"simulator","endpoint":"127.0.0.1:37373","device_id":5}},"heater":{"is_ours":true,"setpoint_kw":30.0,"failures":0,"failure":null,"retry_in":0.0,"address":{"bus":"simulator","endpoint":"127.0.0.1:37373","device_id":6}}},"grid_signals":{"cap_kw":null,"islanded":false},"real_plant":null,"alarms":[{"kind":"unit_fault","subject":"broken","message":"broken reports a fault","since":1767571440.0,"acknowledged_by":null,"acknowledged_at":null}]}');
INSERT INTO "documents" VALUES('test','overrides','[{"unit":"spare","mode":"release","setpoint_kw":null,"force":false,"reason":"test","author":"CHASECTL_TOKEN","created_at":1767571380.0,"expires_at":1767585780.0,"starts_at":null,"is_waiting":false},{"unit":"heater","mode":"on","setpoint_kw":30.0,"force":false,"reason":"test","author":"CHASECTL_TOKEN","created_at":1767571380.0,"expires_at":1767585780.0,"starts_at":null,"is_waiting":false}]');
INSERT INTO "documents" VALUES('test','batch','"c28c1ac5ad7a487f9079955e0a2bc941"');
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
INSERT INTO "events" VALUES(1,'test',1767571200.0,'service_started',NULL,'chasectl','policy guided');
INSERT INTO "events" VALUES(2,'test',1767571230.0,'control_taken','battery','chasectl','discharging: it holds the peak');
INSERT INTO "events" VALUES(3,'test',1767571230.0,'control_taken','spare','chasectl','discharging: it holds the peak');
INSERT INTO "events" VALUES(4,'test',1767571230.0,'control_taken','broken','chasectl','discharging: it holds the peak');
INSERT INTO "events" VALUES(5,'test',1767571230.0,'control_taken','heater','chasectl','off: its heat would not pay now');
INSERT INTO "events" VALUES(6,'test',1767571230.0,'start','chp-1','chasectl','on: the plan runs it or a twin throughout');
INSERT INTO "events" VALUES(7,'test',1767571230.0,'start','chp-2','chasectl','on: the plan runs it or a twin throughout');
INSERT INTO "events" VALUES(8,'test',1767571380.0,'override_set','spare','CHASECTL_TOKEN','release until 2026-01-05T04:03:00Z: test');
INSERT INTO "events" VALUES(9,'test',1767571380.0,'override_set','heater','CHASECTL_TOKEN','on at 30 kW until 2026-01-05T04:03:00Z: test');
INSERT INTO "events" VALUES(10,'test',1767571410.0,'handed_back','spare','chasectl','override release by CHASECTL_TOKEN: test');
INSERT INTO "events" VALUES(11,'test',1767571440.0,'handed_back','broken','chasectl','out of service: it reports a fault');
INSERT INTO "events" VALUES(12,'test',1767571440.0,'alarm_raised','broken','chasectl','broken reports a fault');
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
INSERT INTO "slots" VALUES(1,'test',1767571200.0,840.0,2.63534386055965399011e+02,0.0,380.003875,0.35,1.83333332857142835333e+02,2.74999999285714295631e+02,3.74617148416796581496e+01,7.14285714285714301574e-01,4.21465792857142815827e+01,0.0,1.823917,3.17706283918007784442e+02,2.13334376614229358887e+03,2,NULL,NULL,NULL,7.00060094285714455946e+01,551.68966,2.3571428571428572952e+01,7.07142857142857081962e+01,15.0,0.0,1.0,NULL,NULL,'{"equipment":"8cc84250","opening":{"running_kw":{},"tank_kwh":0.0,"battery_kwh":{"battery":20.0,"spare":0.0,"broken":0.0},"accounts":[],"baseline_accounts":[]},"costs":{"import":8.4747527,"boiler":0.3933681,"starts":4.0,"fuel":4.2777778,"running":0.8666667,"demand":299.6937187},"baseline_costs":{"import":21.5219749,"boiler":3.5467028,"demand":2108.2750884},"units":{"chp-1":{"starts":1.0,"run_seconds":780.0,"kwh":21.3888888,"heat_kwh":32.0833332},"chp-2":{"starts":1.0,"run_seconds":780.0,"kwh":21.3888888,"heat_kwh":32.0833332}},"batteries":{"battery":{"run_seconds":810.0,"kwh":13.0283712},"spare":{"run_seconds":150.0,"kwh":1.6531822,"override_seconds":660.0},"broken":{"run_seconds":150.0,"kwh":1.6531822,"fault_seconds":660.0}},"heaters":{"heater":{"run_seconds":660.0,"kwh":5.5,"heat_kwh":16.5,"override_seconds":660.0}},"capped_seconds":0.0,"peaks":{"month":{"peak_kw":37.4617148,"billed_kw":37.4617148,"baseline_peak_kw":263.5343861}}}');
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

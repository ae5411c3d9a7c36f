function mpc = infeasible
% A MATPOWER case, written by opfpy.
mpc.version = '2';
mpc.baseMVA = 100;

%	id	type	pd	qd	gs	bs	area	vm	va	base_kv	zone	vmax	vmin
mpc.bus = [
	1	3	0	0	0	0	1	1.2340793708952549	0	230	1	1.1	0.9	0.00999999792186217	1.9994606488957158e-09	9.999999432713233	0;
	2	2	79.99999974537201	19.999999936343002	0	0	1	1.1475118304354366	-4.418581770713674	230	1	1.1	0.9	0.009999999112157688	0.002099540644155984	9.99999839917487	0;
	7	1	361.9999997056525	119.99999990242624	0	19	1	0.9499999890782758	-24.85910477615108	230	1	1.05	0.95	0.04621228041848599	0.03451488134455876	0	7.086860144345487;
];
mpc.bus_name = {
	'Nord';
	'Süd';
	'Ost';
};

%	bus	pg	qg	qmax	qmin	vg	mbase	status	pmax	pmin
mpc.gen = [
	1	286.65221430807924	264.37911999346403	300	-300	1.2340793708952549	100	1	250	10	0	0	0	0	0	0	0	0	0	0	0	0.00999999792186217	0	1.9994606488956968e-09	0;
	2	165.650509751186	59.999967129582146	60	-60	1.1475118304354366	100	1	80	5	0	0	0	0	0	0	0	0	0	0	0	0.009999999112157687	0	0.0020995406441559838	0;
];

%	from_bus	to_bus	r	x	b	rate_a	rate_b	rate_c	tap	shift	status	angmin	angmax
mpc.branch = [
	1	2	0.01	0.1	0.02	250	0	0	0	0	1	-360	360	119.01517582892443	97.61571363738469	-117.43974280437486	-84.70111868654747	9.79754772077099e-10	9.154619995319272e-10	0	0;
	2	7	0.02	0.2	0.04	150	0	0	0	0	1	-30	30	203.09025266756083	124.70108684887506	-194.36296088885405	-41.866735822283424	0.009999999138880708	0.009999998442229435	0	0;
	1	7	0	0.3	0	120	0	0	0.98	0	1	-360	360	167.63703880948736	166.7634074110803	-167.63703880948736	-60.98576432248684	0.00999999934684662	0.009999998697155317	0	0;
];

%	model	startup	shutdown	ncost	coefficients_or_points
mpc.gencost = [
	2	0	0	3	0.11	5	150	0	0	0;
	1	0	0	3	0	0	40	800	80	2000;
];
mpc.f = NaN;
mpc.success = 0;
mpc.et = 0.018455815999914194;
mpc.opfpy_result.version = 1;
mpc.opfpy_result.name = 'grid';
mpc.opfpy_result.status = 'infeasible';
mpc.opfpy_result.message = 'The load, 442.0 MW, is above the 330.0 MW that the generators can give.';
mpc.opfpy_result.objective = NaN;
mpc.opfpy_result.objective_name = 'cost';
mpc.opfpy_result.iterations = 8;
mpc.opfpy_result.method = 'multiple-centrality';
mpc.opfpy_result.seconds = 0.018455815999914194;
mpc.opfpy_result.history.iteration = [
	1;
	2;
	3;
	4;
	5;
	6;
	7;
	8;
];
mpc.opfpy_result.history.method = {
	'multiple-centrality';
	'multiple-centrality';
	'multiple-centrality';
	'multiple-centrality';
	'multiple-centrality';
	'multiple-centrality';
	'multiple-centrality';
	'multiple-centrality';
};
mpc.opfpy_result.history.objective = [
	13.915930874948247;
	13.997039933282801;
	11.600208098015697;
	8.492906980104399;
	6.457427627396713;
	6.17906815371371;
	6.160888001898045;
	6.16086833387137;
];
mpc.opfpy_result.history.violation = [
	2.2292119970782105;
	1.2008117360301553;
	0.7724905619188123;
	0.08971383273136357;
	0.007402842591617054;
	0.000487098482059245;
	0.00010566029738084959;
	1.0550009754695111e-08;
];
mpc.opfpy_result.history.dual_residual = [
	4.710956371649979;
	0.7451156907125555;
	0.45625544834425774;
	0.03964391477753524;
	0.002821989743640124;
	0.00043336637771597533;
	5.8317154075305925e-06;
	7.665420567884226e-10;
];
mpc.opfpy_result.history.gap = [
	2.4698392579154493;
	1.9381579414501369;
	1.7592947641233387;
	0.5015980980498063;
	0.07880297950825263;
	0.0031945013717460903;
	3.57479634872931e-05;
	3.573197110376259e-07;
];
mpc.opfpy_result.history.nu1 = [
	2.2292119970782105;
	1.2008117360301553;
	0.7724905619188123;
	0.08971383273136357;
	0.007402842591617054;
	0.000487098482059245;
	0.00010566029738084959;
	1.0550009754695111e-08;
];
mpc.opfpy_result.history.nu2 = [
	1.3651990614337612;
	0.5627267996674833;
	0.3488529623247944;
	0.034061962566102125;
	0.002415015061144066;
	0.00036968816071548006;
	4.974703087089793e-06;
	6.538909643103551e-10;
];
mpc.opfpy_result.history.nu3 = [
	7.729782481790855;
	5.802393454069834;
	4.005169823991629;
	0.8156145076651256;
	0.1285878802503474;
	0.005245940464630667;
	5.8756389328827875e-05;
	5.87275954625437e-07;
];
mpc.opfpy_result.history.nu4 = [
	0.49605147412270295;
	0.005408337825023056;
	0.19022160718477032;
	0.32732872284788;
	0.2729465781511371;
	0.038773761123720295;
	0.0025388124784029905;
	2.7465980042987515e-06;
];
mpc.opfpy_result.history.mu = [
	0.22057641508628972;
	0.3656394934615411;
	0.09880311216292965;
	0.08269618954743829;
	0.0049841601435017015;
	0.000167665913847346;
	6.796811429247001e-06;
	7.605949678147468e-08;
];
mpc.opfpy_result.history.primal_step = [
	0.3211250705557962;
	0.46134175789834575;
	0.34665180752742836;
	0.9602101067952221;
	0.9159659661890112;
	0.9805927963234483;
	1;
	1;
];
mpc.opfpy_result.history.dual_step = [
	0.3211250705557962;
	0.46134175789834575;
	0.34665180752742836;
	0.9602101067952221;
	0.9159659661890112;
	0.9805927963234483;
	1;
	1;
];
mpc.opfpy_result.history.shift = [
	0;
	0;
	0;
	0;
	0;
	0;
	0;
	0;
];
mpc.opfpy_result.history.largest_multiplier = [
	15.20637351832828;
	51.787427314137645;
	55.256665807864096;
	92.28517342475853;
	93.40082014041724;
	93.54410788673579;
	93.54083202771952;
	93.54073179919156;
];
mpc.opfpy_result.history.seconds = [
	0.013195115000144142;
	0.01344048400005704;
	0.013697761999992508;
	0.013933263000126317;
	0.014210578000074747;
	0.014417271000183973;
	0.014585648000320361;
	0.014755201000298257;
];
mpc.opfpy_result.tol = 1e-06;
mpc.opfpy_result.penalty = 0;
mpc.opfpy_result.rounding_cost = zeros(0, 0);
mpc.opfpy_result.diagnosis.summary = 'The load, 442.0 MW, is above the 330.0 MW that the generators can give.';
mpc.opfpy_result.diagnosis.violations = {
	struct('element', 'branch', 'index', 2, 'quantity', 'flow_from', 'limit', 'rate_a', 'side', 'upper', 'bound', 120, 'value', 236.45763009927913, 'unit', 'MVA', 'multiplier', 0.00999999934684662, 'contingency', zeros(0, 0));
	struct('element', 'branch', 'index', 1, 'quantity', 'flow_from', 'limit', 'rate_a', 'side', 'upper', 'bound', 150, 'value', 238.31913853038404, 'unit', 'MVA', 'multiplier', 0.009999999138880708, 'contingency', zeros(0, 0));
	struct('element', 'gen', 'index', 1, 'quantity', 'pg', 'limit', 'pmax', 'side', 'upper', 'bound', 80, 'value', 165.650509751186, 'unit', 'MW', 'multiplier', 0.009999999112157687, 'contingency', zeros(0, 0));
	struct('element', 'branch', 'index', 2, 'quantity', 'flow_to', 'limit', 'rate_a', 'side', 'upper', 'bound', 120, 'value', 178.385650293995, 'unit', 'MVA', 'multiplier', 0.009999998697155317, 'contingency', zeros(0, 0));
	struct('element', 'branch', 'index', 1, 'quantity', 'flow_to', 'limit', 'rate_a', 'side', 'upper', 'bound', 150, 'value', 198.82098514466495, 'unit', 'MVA', 'multiplier', 0.009999998442229435, 'contingency', zeros(0, 0));
	struct('element', 'gen', 'index', 0, 'quantity', 'pg', 'limit', 'pmax', 'side', 'upper', 'bound', 250, 'value', 286.65221430807924, 'unit', 'MW', 'multiplier', 0.00999999792186217, 'contingency', zeros(0, 0));
	struct('element', 'bus', 'index', 1, 'quantity', 'vm', 'limit', 'vmax', 'side', 'upper', 'bound', 1.1, 'value', 1.2340793708952549, 'unit', 'p.u.', 'multiplier', 9.999999432713233, 'contingency', zeros(0, 0));
	struct('element', 'bus', 'index', 2, 'quantity', 'vm', 'limit', 'vmax', 'side', 'upper', 'bound', 1.1, 'value', 1.1475118304354366, 'unit', 'p.u.', 'multiplier', 9.99999839917487, 'contingency', zeros(0, 0));
};
mpc.opfpy_result.diagnosis.relaxed.name = 'grid';
mpc.opfpy_result.diagnosis.relaxed.mpc.version = '2';
mpc.opfpy_result.diagnosis.relaxed.mpc.baseMVA = 100;
mpc.opfpy_result.diagnosis.relaxed.mpc.bus = [
	1	3	0	0	0	0	1	1	0	230	1	1.23776095831316	0.9;
	2	2	80	20	0	0	1	1	0	230	1	1.1494620670441453	0.9;
	7	1	362	120	0	19	1	1	0	230	1	1.05	0.95;
];
mpc.opfpy_result.diagnosis.relaxed.mpc.bus_name = {
	'Nord';
	'Süd';
	'Ost';
};
mpc.opfpy_result.diagnosis.relaxed.mpc.gen = [
	1	0	0	300	-300	1	100	1	287.4852585942408	10	0	0	0	0	0	0	0	0	0	0	0;
	2	40	0	60	-60	1	100	1	167.46351994620971	5	0	0	0	0	0	0	0	0	0	0	0;
];
mpc.opfpy_result.diagnosis.relaxed.mpc.branch = [
	1	2	0.01	0.1	0.02	250	0	0	0	0	1	-360	360;
	2	7	0.02	0.2	0.04	240.18552130099172	0	0	0	0	1	-30	30;
	1	7	0	0.3	0	238.8867827012647	0	0	0.98	0	1	-360	360;
];
mpc.opfpy_result.diagnosis.relaxed.mpc.gencost = [
	2	0	0	3	0.11	5	150	0	0	0;
	1	0	0	3	0	0	40	800	80	2000;
];
mpc.opfpy_result.diagnosis.proven = 1;
mpc.opfpy_result.diagnosis.indicators.element = zeros(0, 1);
mpc.opfpy_result.diagnosis.indicators.index = zeros(0, 1);
mpc.opfpy_result.diagnosis.indicators.limit = zeros(0, 1);
mpc.opfpy_result.diagnosis.indicators.contingency = zeros(0, 1);
mpc.opfpy_result.diagnosis.indicators.indicator = zeros(0, 1);
mpc.opfpy_result.security = zeros(0, 0);
mpc.opfpy_result.readings = {
	{
	'vm';
	struct('row', [
	0;
	1;
	2;
], 'contingency', [
	-1;
	-1;
	-1;
], 'value', [
	1.2340793708952549;
	1.1475118304354366;
	0.9499999890782758;
], 'lower', [
	0.9;
	0.9;
	0.95;
], 'upper', [
	1.1;
	1.1;
	1.05;
], 'multiplier', [
	9.999999432713233;
	9.99999839917487;
	-7.086860144345487;
]);
};
	{
	'pg';
	struct('row', [
	0;
	1;
], 'contingency', [
	-1;
	-1;
], 'value', [
	286.65221430807924;
	165.650509751186;
], 'lower', [
	10;
	5;
], 'upper', [
	250;
	80;
], 'multiplier', [
	0.00999999792186217;
	0.009999999112157687;
]);
};
	{
	'qg';
	struct('row', [
	0;
	1;
], 'contingency', [
	-1;
	-1;
], 'value', [
	264.37911999346403;
	59.999967129582146;
], 'lower', [
	-300;
	-60;
], 'upper', [
	300;
	60;
], 'multiplier', [
	1.9994606488956968e-09;
	0.0020995406441559838;
]);
};
	{
	'flow_from';
	struct('row', [
	0;
	1;
	2;
], 'contingency', [
	-1;
	-1;
	-1;
], 'value', [
	153.926734606194;
	238.31913853038404;
	236.45763009927913;
], 'lower', [
	-Inf;
	-Inf;
	-Inf;
], 'upper', [
	250;
	150;
	120;
], 'multiplier', [
	9.79754772077099e-10;
	0.009999999138880708;
	0.00999999934684662;
]);
};
	{
	'flow_to';
	struct('row', [
	0;
	1;
	2;
], 'contingency', [
	-1;
	-1;
	-1;
], 'value', [
	144.7976957575994;
	198.82098514466495;
	178.385650293995;
], 'lower', [
	-Inf;
	-Inf;
	-Inf;
], 'upper', [
	250;
	150;
	120;
], 'multiplier', [
	9.154619995319272e-10;
	0.009999998442229435;
	0.009999998697155317;
]);
};
	{
	'angle';
	struct('row', [
	0;
	1;
	2;
], 'contingency', [
	-1;
	-1;
	-1;
], 'value', [
	4.418581770713674;
	20.44052300543741;
	24.85910477615108;
], 'lower', [
	-Inf;
	-29.999999999999996;
	-Inf;
], 'upper', [
	Inf;
	29.999999999999996;
	Inf;
], 'multiplier', [
	0;
	0;
	0;
]);
};
};
mpc.opfpy_types = '{"version": 1, "fields": [[["success"], "int64", []], [["opfpy_result", "version"], "int64", []], [["opfpy_result", "history", "iteration"], "int64", [8]], [["opfpy_result", "rounding_cost"], null, []], [["opfpy_result", "diagnosis", "violations", 0, "contingency"], null, []], [["opfpy_result", "diagnosis", "violations", 1, "contingency"], null, []], [["opfpy_result", "diagnosis", "violations", 2, "contingency"], null, []], [["opfpy_result", "diagnosis", "violations", 3, "contingency"], null, []], [["opfpy_result", "diagnosis", "violations", 4, "contingency"], null, []], [["opfpy_result", "diagnosis", "violations", 5, "contingency"], null, []], [["opfpy_result", "diagnosis", "violations", 6, "contingency"], null, []], [["opfpy_result", "diagnosis", "violations", 7, "contingency"], null, []], [["opfpy_result", "security"], null, []], [["opfpy_result", "readings", 0, 1, "row"], "int64", [3]], [["opfpy_result", "readings", 0, 1, "contingency"], "int64", [3]], [["opfpy_result", "readings", 1, 1, "row"], "int64", [2]], [["opfpy_result", "readings", 1, 1, "contingency"], "int64", [2]], [["opfpy_result", "readings", 2, 1, "row"], "int64", [2]], [["opfpy_result", "readings", 2, 1, "contingency"], "int64", [2]], [["opfpy_result", "readings", 3, 1, "row"], "int64", [3]], [["opfpy_result", "readings", 3, 1, "contingency"], "int64", [3]], [["opfpy_result", "readings", 4, 1, "row"], "int64", [3]], [["opfpy_result", "readings", 4, 1, "contingency"], "int64", [3]], [["opfpy_result", "readings", 5, 1, "row"], "int64", [3]], [["opfpy_result", "readings", 5, 1, "contingency"], "int64", [3]]]}';

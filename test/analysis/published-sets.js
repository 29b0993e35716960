// Task sets with the figures that other projects and courses give for them. A source is repository@commit:path on GitHub.
//
// A task is cost/period, then d, p, j and b for deadline, priority, jitter and blocking where they are needed. Tasks with
// no p are listed most urgent first. Time is discrete. A response time of null is one that the source does not state.
// `atMost` are upper bounds, which may be beaten. `derived` lists what was filled in from the source's other figures.

export const PUBLISHED = {
  'brandenburg/schedcat@86211bc66f:tests/fp.py': [
    { name: 'schedcat-fp-basic', tasks: '1/4 1/5 3/9 3/18', feasible: true, worst: [1, 2, 7, 18] },
    { name: 'schedcat-fp-three-blocking', tasks: '1/2b1 5/20b5 1/20', feasible: true, worst: [2, 20, 12] },
    { name: 'schedcat-fp-overloaded', tasks: '1/4 1/5 3/9 9/18', feasible: false },
    {
      name: 'schedcat-gfp-guan-m3',
      cores: 3,
      tasks: '1/4 1/5 3/9 9/18',
      feasible: true,
      atMost: [1, 1, 3, 12],
    },
    {
      name: 'schedcat-gfp-bertogna-noslack-m3',
      cores: 3,
      tasks: '1/4 1/5 3/9 9/18',
      feasible: true,
      atMost: [1, 1, 3, 14],
    },
  ],
  'brandenburg/schedcat@86211bc66f:tests/edf.py': [
    {
      name: 'schedcat-qpa-eight',
      policy: 'edf',
      tasks: `6000/31000d18000 2000/9800d9000 1000/17000d12000 90/4200d3000 8/96d78 2/12d16 10/280d120
        26/660d160`,
      feasible: true,
    },
    {
      name: 'schedcat-qpa-miss-two',
      policy: 'edf',
      tasks: '331/15000d2688 3654/77000d3849',
      feasible: false,
    },
    {
      name: 'schedcat-guan-yi-ts1',
      policy: 'edf',
      tasks: '2/4 3/12',
      feasible: true,
      worst: [2, 7],
      derived: ['feasible'],
    },
    {
      name: 'schedcat-guan-yi-ts3',
      policy: 'edf',
      tasks: '2/4 2/9 3/12',
      feasible: true,
      worst: [3, 8, 11],
      derived: ['feasible'],
    },
    {
      name: 'schedcat-guan-yi-ts5',
      policy: 'edf',
      tasks: '1/4 2/4',
      feasible: true,
      worst: [3, 3],
      derived: ['feasible'],
    },
    {
      name: 'schedcat-guan-yi-ts7',
      policy: 'edf',
      tasks: '2/4d3 2/9d7 3/12d10',
      feasible: true,
      worst: [3, 7, 10],
      derived: ['feasible'],
    },
    {
      name: 'schedcat-baruah-four-m1',
      policy: 'edf',
      tasks: '10/100 33/200 10/300d100 27/28',
      feasible: false,
    },
  ],
  'brandenburg/schedcat@86211bc66f:tests/sim.py': [
    { name: 'schedcat-sim-m1', policy: 'edf', tasks: '2/3 2/3 2/3', feasible: false },
    { name: 'schedcat-sim-m3', policy: 'edf', cores: 3, tasks: '2/3 2/3 2/3', feasible: true },
  ],
  'brandenburg/response-time-analysis-rs@6530456a44:src/fixed_priority/tests.rs': [
    {
      name: 'lehoczky90-ex2-first-high',
      tasks: '52/100 52/140',
      feasible: false,
      worst: [52, 156],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'lehoczky90-ex3',
      tasks: '26/70 62/100',
      feasible: false,
      worst: [26, 118],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-random-02',
      tasks: `2693/84000 1340/92000 462/34000 438/39000 1350/32000 1080/12000 6083/91000 550/57000
        3486/68000 4916/81000`,
      feasible: true,
      worst: [2693, 4033, 4495, 4933, 6283, 7363, 14526, 15076, 18562, 23478],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-random-04',
      tasks: '3691/121000 2301/57000 1493/224000 573/72000 13152/53000 951/65000',
      feasible: true,
      worst: [3691, 5992, 7485, 8058, 21210, 22161],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-random-06',
      tasks: '931/224000 6600/118000 10729/117000 2202/153000 5174/138000',
      feasible: true,
      worst: [931, 7531, 18260, 20462, 25636],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-random-08',
      tasks: `828/17000 936/24000 1141/59000 1036/67000 468/14000 444/19000 2477/41000 367/20000 4382/69000
        2008/23000`,
      feasible: true,
      worst: [828, 1764, 2905, 3941, 4409, 4853, 7330, 7697, 12079, 14555],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-random-10',
      tasks: '172/8000 280/32000 1073/18000 68/22000 658/20000 501/32000 2587/33000 1133/20000',
      feasible: true,
      worst: [172, 452, 1525, 1593, 2251, 2752, 5339, 6472],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-random-12',
      tasks: '2914/227000 8598/96000 2085/60000 1858/233000 4498/86000 1869/58000 2906/149000 6661/246000',
      feasible: true,
      worst: [2914, 11512, 13597, 15455, 19953, 21822, 24728, 31389],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-random-14',
      tasks: '17116/50000 7200/100000 14384/138000 13596/122000',
      feasible: true,
      worst: [17116, 24316, 38700, 69412],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-fp-overload',
      tasks: '1/2 1/3 3/9 3/18',
      feasible: false,
      worst: [1, 2, null, null],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-fp-blocking-overload',
      tasks: '4/12b3 6/20b3 8/30b3 8/40',
      feasible: false,
      worst: [7, 17, 35, null],
      derived: ['deadline', 'feasible', 'blocking'],
    },
    {
      name: 'rta-rs-np-fp-overload',
      preemptive: false,
      tasks: '10/20 20/50 30/200',
      feasible: false,
      worst: [39, 79, null],
      derived: ['deadline', 'feasible'],
    },
  ],
  'brandenburg/response-time-analysis-rs@6530456a44:src/edf/tests.rs': [
    {
      name: 'rta-rs-np-edf-different-deadlines',
      policy: 'edf',
      preemptive: false,
      tasks: '79/120d50 11/34d100 1/190d120',
      feasible: false,
      atMost: [89, 90, 121],
      derived: ['feasible'],
    },
    {
      name: 'rta-rs-edf-ex1',
      policy: 'edf',
      tasks: '79/120d50 11/34d100 1/190d120',
      feasible: false,
      atMost: [79, 101, 121],
      derived: ['feasible'],
    },
  ],
  'PROSA-Project/pyRTA@1f3a649ced:tests/test_readme_example.py': [
    { name: 'pyrta-readme-fp', tasks: '1/5 6/10d9', feasible: true, worst: [null, 8], derived: ['feasible'] },
  ],
  'PROSA-Project/pyRTA@1f3a649ced:tests/test_analysis.py': [
    {
      name: 'pyrta-np-blocking',
      preemptive: false,
      tasks: '1/4 3/10',
      feasible: true,
      worst: [3, null],
      derived: ['deadline', 'feasible'],
    },
  ],
  'Yurand2000/EVA-rt-Engine@af08a3727d:src/algorithms/full_preemption/uniprocessor/fixed_priority/rta86.rs': [
    {
      name: 'joseph-pandya86-ex2',
      tasks: '40/100 60/140 80/500 10/1000 1/1000',
      feasible: false,
      worst: [40, 100, 560, 2490, 6991],
    },
  ],
  'Yurand2000/EVA-rt-Engine@af08a3727d:src/algorithms/full_preemption/global_multiprocessor/earliest_deadline_first/bcl09.rs':
    [{ name: 'bcl09-example1', policy: 'edf', cores: 2, tasks: '20/30 20/30 5/30', feasible: true }],
  'gnelissen/np-schedulability-analysis@63eb64d66a:src/tests/fig1.cpp': [
    {
      name: 'sag-rtss17-fig1a',
      policy: 'edf',
      preemptive: false,
      tasks: '2/10 8/30 13/60',
      feasible: false,
      derived: ['period', 'deadline'],
    },
  ],
  'gnelissen/np-schedulability-analysis@63eb64d66a:src/tests/global.cpp': [
    {
      name: 'sag-rtss17-fig1a-m2',
      policy: 'edf',
      preemptive: false,
      cores: 2,
      tasks: '2/10 8/30 13/60',
      feasible: true,
      derived: ['period', 'deadline'],
    },
  ],
  'gnelissen/np-schedulability-analysis@63eb64d66a:src/tests/iip.cpp': [
    {
      name: 'nasri-fohler16-fig2-rm',
      preemptive: false,
      tasks: '3/10 6/12 8/60',
      feasible: false,
      derived: ['period', 'deadline'],
    },
  ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:solution/solution_Full_Utilization_NonUnique_Periods_taskset.txt':
    [
      {
        name: 'dtu-full-nonunique',
        tasks: `13/100p6 22/200p4 2/25p11 6/50p10 1/20p12 3/60p7 33/300p3 2/50p9 9/100p5 21/300p2 42/600p1
        4/50p8`,
        feasible: true,
        worst: [34, 87, 3, 9, 1, 18, 185, 11, 44, 290, 600, 15],
        derived: ['priority'],
      },
    ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:solution/solution_Unschedulable_Full_Utilization_NonUnique_Periods_taskset.txt':
    [
      {
        name: 'dtu-unschedulable-full-nonunique',
        tasks: '9/97p4 1/5p10 3/25p9 9/100p3 1/25p8 3/25p7 1/25p6 3/100p2 13/100p1 7/50p5',
        feasible: false,
        worst: [40, 1, 4, 70, 5, 9, 10, 74, null, 19],
        derived: ['priority'],
      },
    ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:solution/solution_exercise-TC2.txt': [
    {
      name: 'dtu-tc2',
      tasks: '1/15 2/20 3/25 4/30 5/50 5/60 6/75 9/100 12/120 11/150 15/300',
      feasible: false,
      worst: [1, 3, 6, 10, 15, 23, 37, 49, 98, 197, 580],
    },
  ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:test_examples/not_schedulable/Unschedulable_Full_Utilization_NonUnique_Periods_taskset.csv':
    [
      {
        name: 'dtu-unschedulable-full-nonunique-edf',
        policy: 'edf',
        tasks: '9/97 1/5 3/25 9/100 1/25 3/25 1/25 3/100 13/100 7/50',
        feasible: false,
      },
    ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:test_examples/not_schedulable/Unschedulable_Full_Utilization_Unique_Periods_taskset.csv':
    [
      {
        name: 'dtu-unschedulable-full-unique-edf',
        policy: 'edf',
        tasks: '3/20 11/100 9/50 18/200 24/400 33/300 117/900 3/60 12/600 1/10',
        feasible: true,
      },
    ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:test_examples/not_schedulable/Unschedulable_High_Utilization_NonUnique_Periods_taskset.csv':
    [
      {
        name: 'dtu-unschedulable-high-nonunique-edf',
        policy: 'edf',
        tasks: '1/31 1/10 1/25 3/31 1/37 2/25 5/37 5/37 3/37 3/25',
        feasible: true,
      },
    ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:test_examples/not_schedulable/Unschedulable_High_Utilization_Unique_Periods_taskset.csv':
    [
      {
        name: 'dtu-unschedulable-high-unique-edf',
        policy: 'edf',
        tasks: '1/10 11/100 1/20 2/40 13/140 3/30 12/120 2/25 4/50 16/150',
        feasible: true,
      },
    ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:test_examples/schedulable/Full_Utilization_Unique_Periods_taskset.csv':
    [{ name: 'dtu-full-unique', tasks: '21/50p2 13/100p1 9/20p3', feasible: true }],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:test_examples/schedulable/High_Utilization_Unique_Periods_LargeHP_taskset.csv':
    [
      {
        name: 'dtu-high-unique-largehp',
        tasks: `1/100p27 9/300p23 1/50p29 1/25p30 2/200p25 12/600p20 3/75p28 6/150p26 36/1200p17 9/900p18
        36/1800p14 18/450p21 54/1350p16 54/2700p12 108/3600p11 162/8100p7 162/5400p8 4/400p22
        432/10800p6 16/800p19 648/32400p2 24/2400p13 9/225p24 162/4050p10 96/4800p9 324/16200p5
        16/1600p15 864/21600p4 972/24300p3 2916/72900p1`,
        feasible: true,
      },
    ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:test_examples/schedulable/Low_Utilization_Unique_Periods_LargeHP_taskset.csv':
    [
      {
        name: 'dtu-low-unique-largehp',
        tasks: `1/100p14 2/200p13 3/300p12 9/900p8 1/50p15 27/2700p5 4/400p11 54/5400p3 6/600p10 12/1200p7
        162/8100p2 16/800p9 36/1800p6 36/3600p4 324/16200p1`,
        feasible: true,
      },
    ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:test_examples/schedulable/Medium_Utilization_NonUnique_Periods_taskset.csv':
    [
      {
        name: 'dtu-medium-nonunique',
        tasks: `1/100p10 3/100p9 1/50p11 21/300p3 1/25p12 7/100p8 3/150p5 21/300p2 2/100p7 7/100p6 21/300p1
        2/200p4`,
        feasible: true,
        derived: ['priority'],
      },
    ],
  'Plyncesilva/Taskset-Generator-Exercise@d51183141f:test_examples/schedulable/Medium_Utilization_Unique_Periods_taskset.csv':
    [{ name: 'dtu-medium-unique', tasks: '1/10p5 9/100p2 9/50p3 3/30p4 6/200p1', feasible: true }],
  'baquerrj/ECEN5623@734242711e:exercise-2/README.md': [
    { name: 'ecen5623-ex0-edf', policy: 'edf', tasks: '1/2 1/10 2/15', feasible: true },
    { name: 'ecen5623-ex1-edf', policy: 'edf', tasks: '1/2 1/5 2/7', feasible: true },
    { name: 'ecen5623-ex2-edf', policy: 'edf', tasks: '1/2 1/5 1/7 2/13', feasible: true },
    { name: 'ecen5623-ex3-edf', policy: 'edf', tasks: '1/3 2/5 3/15', feasible: true },
    { name: 'ecen5623-ex4-edf', policy: 'edf', tasks: '1/2 1/4 4/16', feasible: true },
    { name: 'ecen5623-ex5-edf', policy: 'edf', tasks: '1/2 2/5 1/10', feasible: true },
    { name: 'ecen5623-ex7-edf', policy: 'edf', tasks: '1/3 2/5 4/15', feasible: true },
    { name: 'ecen5623-ex9-edf', policy: 'edf', tasks: '1/6 2/8 4/12 6/24', feasible: true },
  ],
  'brandenburg/schedcat@1e2fe471e3:tests/fp.py': [
    {
      name: 'schedcat-audsley',
      tasks: `51/1000 3000/2000000d5000b300 2000/25000b600 5000/25000b900 1000/40000b1350 3000/50000b1350
        5000/50000b750 8000/59000b750 9000/80000b1350 2000/80000b450 5000/100000b1050
        1000/200000j1000b450 3000/200000b450 1000/200000b450 1000/200000b1350 3000/1000000
        1000/1000000 1000/1000000`,
      feasible: true,
      worst: [
        51, 3504, 5906, 11512, 13064, 16217, 20821, 36637, 47798, 48949, 99150, 100550, 140641, 141692,
        143694, 145446, 146497, 147548,
      ],
    },
    { name: 'schedcat-gfp-m2', cores: 2, tasks: '1/4 1/5 3/9 9/18', feasible: true, atMost: [1, 1, 4, 15] },
  ],
  'brandenburg/response-time-analysis-rs@0b83c40760:src/fixed_priority/tests.rs': [
    {
      name: 'lehoczky90-ex2-second-high',
      tasks: '52/100p1 52/140p2',
      feasible: false,
      worst: [108, 52],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-np-fp',
      preemptive: false,
      tasks: '20/70 20/80 35/200',
      feasible: true,
      worst: [54, 74, 75],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-fp-floating-sections',
      tasks: '4/12b3 6/20b3 8/40',
      feasible: true,
      worst: [7, 17, 32],
      derived: ['deadline', 'feasible', 'blocking'],
    },
    {
      name: 'rta-rs-random-01',
      tasks: '5995/43000 2497/44000 18376/52000 7724/55000',
      feasible: true,
      worst: [5995, 8492, 26868, 34592],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-random-05',
      tasks: '108/6000 1202/13000 8280/30000 7904/30000 569/28000 117/22000 1288/29000',
      feasible: true,
      worst: [108, 1310, 9698, 19020, 19589, 19706, 20994],
      derived: ['deadline', 'feasible'],
    },
    {
      name: 'rta-rs-random-11',
      tasks: '10335/173000 26798/80000 9025/93000 3586/89000 1760/94000 496/57000 3014/89000 8509/111000',
      feasible: true,
      worst: [10335, 37133, 46158, 49744, 51504, 52000, 55014, 64019],
      derived: ['deadline', 'feasible'],
    },
  ],
  'brandenburg/response-time-analysis-rs@b1c652c40f:src/edf/tests.rs': [
    {
      name: 'rta-rs-edf-ex2',
      policy: 'edf',
      tasks: '1/5 100/1000 2/10 5/20d45 10/50',
      feasible: true,
      atMost: [1, 694, 3, 22, 27],
      derived: ['feasible'],
    },
    {
      name: 'rta-rs-np-edf-same-deadlines',
      policy: 'edf',
      preemptive: false,
      tasks: '79/120d100 11/34d100 1/190d100',
      feasible: true,
      atMost: [91, 91, 91],
      derived: ['feasible'],
    },
    {
      name: 'rta-rs-np-edf-improved-bound',
      policy: 'edf',
      preemptive: false,
      tasks: '5/20d29 10/20d30',
      feasible: true,
      atMost: [14, 15],
      derived: ['feasible'],
    },
  ],
};

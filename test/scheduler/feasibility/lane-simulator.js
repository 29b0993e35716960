// Simulates the lanes and a strict-priority OS tick by tick, and makes every unspecified choice at random. The
// simulator shares no code with the analysis.

const pick = (random, items) => items[Math.floor(random() * items.length)];

/** Returns each member's longest response time in ticks, counting jobs that are unfinished at the end. */
export function simulate(members, { order, cores, lanes, preempt }, ticks, random) {
  const tasks = members.map((member) => ({
    ...member,
    cost: Number(member.cost),
    jobs: [],
    job: null,
    worst: 0,
    next: Math.floor(random() * random() * 8),
    tieBreaker: random(),
  }));
  const [used, releaseChance] = [new Map(), pick(random, [1, 0.9, 0.6])];
  const keyOf = (task, arrival) =>
    ({
      priority: task.priority,
      deadline: -(arrival + Number(task.deadline ?? Infinity)),
      unknown: random(),
    })[order];

  for (let now = 0; now < ticks; now++) {
    for (const task of tasks) {
      if (task.group !== null && now % Number(task.group.period) === 0) used.set(task.group, 0);
      if (now < task.next || random() > releaseChance) continue;
      const left = random() < 0.9 ? task.cost : 1 + Math.floor(random() * task.cost);
      task.jobs.push({ arrival: now, left, key: keyOf(task, now) });
      task.next = now + (task.period === null ? pick(random, [0, 0, 1, 9]) : Number(task.period));
    }

    const hasBudgetLeft = ({ group }) => group === null || used.get(group) <= group.cost;
    const waiting = tasks.filter((task) => task.job === null && task.jobs.length > 0 && hasBudgetLeft(task));
    waiting.sort(
      (a, b) =>
        b.jobs[0].key - a.jobs[0].key || a.jobs[0].arrival - b.jobs[0].arrival || a.tieBreaker - b.tieBreaker,
    );
    for (const task of waiting) {
      const active = tasks.filter(({ runsOn, job }) => runsOn === task.runsOn && job !== null);
      const outranks = active.every(({ job }) => task.jobs[0].key > job.key);
      const starts = {
        thread: true,
        loop: active.length === 0,
        lane: active.length < lanes || (preempt && outranks),
      };
      if (starts[task.runsOn]) task.job = task.jobs.shift();
    }

    if (random() < 0.05) pick(random, tasks).tieBreaker = random();
    const running = tasks
      .filter(({ job }) => job !== null)
      .sort((a, b) => b.osPriority - a.osPriority || b.tieBreaker - a.tieBreaker);
    for (const task of running.slice(0, cores)) {
      if (task.group !== null) used.set(task.group, used.get(task.group) + 1);
      if (--task.job.left > 0) continue;
      task.worst = Math.max(task.worst, now + 1 - task.job.arrival);
      task.job = null;
    }
  }
  return tasks.map(({ worst, job, jobs }) => Math.max(worst, ticks - ((job ?? jobs[0])?.arrival ?? ticks)));
}

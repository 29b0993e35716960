// A plain SPSC ring of doubles that polls. Each end remembers the other's index, and reads it again only when it must.
// ../native.ts defines SLOTS and BATCH, and says what this reads and prints.
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

_Static_assert(SLOTS % BATCH == 0, "A batch must not wrap.");

typedef struct {
  _Alignas(128) atomic_ulong tail;
  _Alignas(128) atomic_ulong head;
  _Alignas(128) double slots[SLOTS];
} Ring;

// One thread's end of a ring. It may go on until `at` reaches `limit`.
typedef struct {
  Ring *ring;
  unsigned long at, limit;
} End;

static Ring forth, back;
static long count;

// The yield is for when the other thread has no core.
static inline void await(End *end, atomic_ulong *other, unsigned long lead, unsigned long length) {
  for (unsigned spins = 1; end->limit - end->at < length; spins++) {
    end->limit = atomic_load_explicit(other, memory_order_acquire) + lead;
    if (spins % 65536 == 0) sched_yield();
  }
}

static inline void post(End *end, const double *items, unsigned long length) {
  await(end, &end->ring->head, SLOTS, length);
  memcpy(&end->ring->slots[end->at % SLOTS], items, length * sizeof(double));
  atomic_store_explicit(&end->ring->tail, end->at += length, memory_order_release);
}

static inline void fetch(End *end, double *items, unsigned long length) {
  await(end, &end->ring->tail, 0, length);
  memcpy(items, &end->ring->slots[end->at % SLOTS], length * sizeof(double));
  atomic_store_explicit(&end->ring->head, end->at += length, memory_order_release);
}

// `step` is a constant at each call, so the compiler makes a loop for each.
static inline void produce(int step) {
  End out = {&back, 0, 0};
  double items[BATCH];
  for (long i = 0, total = count; i < total; i += step) {
    double first = i + 0.5;
    for (int k = 0; k < step; k++) items[k] = first + k;
    post(&out, items, step);
  }
}

static inline long consume(int step) {
  End in = {&back, 0, 0};
  double items[BATCH];
  long correct = 0;
  for (long i = 0, total = count; i < total; i += step) {
    fetch(&in, items, step);
    double first = i + 0.5;
    int wanted = total - i < step ? total - i : step;
    for (int k = 0; k < wanted; k++) correct += items[k] == first + k;
  }
  return correct;
}

static void echo(void) {
  End in = {&forth, 0, 0}, out = {&back, 0, 0};
  for (long i = 0; i < count; i++) {
    double item;
    fetch(&in, &item, 1);
    item += 0.5;
    post(&out, &item, 1);
  }
}

static long ping(void) {
  End out = {&forth, 0, 0}, in = {&back, 0, 0};
  long correct = 0;
  for (long i = 0; i < count; i++) {
    double item = i;
    post(&out, &item, 1);
    fetch(&in, &item, 1);
    correct += item == i + 0.5;
  }
  return correct;
}

static void *other_thread(void *mode) {
  if (strcmp(mode, "echo") == 0) echo();
  else if (strcmp(mode, "batches") == 0) produce(BATCH);
  else produce(1);
  return NULL;
}

static long this_thread(const char *mode) {
  if (strcmp(mode, "echo") == 0) return ping();
  return strcmp(mode, "batches") == 0 ? consume(BATCH) : consume(1);
}

static long long nanoseconds(clockid_t clock) {
  struct timespec now;
  clock_gettime(clock, &now);
  return now.tv_sec * 1000000000LL + now.tv_nsec;
}

int main(int argc, char **argv) {
  if (argc != 2) return 2;
  while (scanf("%ld", &count) == 1) {
    forth.head = forth.tail = back.head = back.tail = 0;
    long long cpu_before = nanoseconds(CLOCK_PROCESS_CPUTIME_ID), start = nanoseconds(CLOCK_MONOTONIC);
    pthread_t other;
    if (pthread_create(&other, NULL, other_thread, argv[1]) != 0) return 1;
    long correct = this_thread(argv[1]);
    long long elapsed = nanoseconds(CLOCK_MONOTONIC) - start;
    pthread_join(other, NULL);
    printf("%ld %lld %lld\n", correct, elapsed, nanoseconds(CLOCK_PROCESS_CPUTIME_ID) - cpu_before);
    fflush(stdout);
  }
  return 0;
}

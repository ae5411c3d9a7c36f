/* Numbered tasks on a few threads.
 *
 * Threads live for one call, so nothing survives a fork and nothing spins between calls. Tasks are
 * claimed in order, so a task may wait for an earlier one. */
#ifndef OPFCORE_PARALLEL_H
#define OPFCORE_PARALLEL_H

#include "platform.h"

#define MAX_THREADS 16
#define LONG_WAIT 5e-4 /* seconds: far more than a yield takes, and less than another thread's time slice */

/* Returns whether the machine is crowded. The caller then finishes alone, since a thread that waits for one
 * that has lost its core is far slower than none. */
typedef int (*Task)(void *context, int task, int thread);

typedef struct {
    Task run;
    void *context;
    int count, next_task, helpers, crowded;
} TaskQueue;

static void drain_tasks(TaskQueue *queue, int thread) {
    int task;
    while (!(thread && __atomic_load_n(&queue->crowded, __ATOMIC_RELAXED)) &&
           (task = __atomic_fetch_add(&queue->next_task, 1, __ATOMIC_RELAXED)) < queue->count)
        if (queue->run(queue->context, task, thread)) __atomic_store_n(&queue->crowded, 1, __ATOMIC_RELAXED);
}

static void help(void *argument) {
    TaskQueue *queue = argument;
    drain_tasks(queue, __atomic_add_fetch(&queue->helpers, 1, __ATOMIC_RELAXED));
}

static inline void run_tasks(Task run, void *context, int count, int threads) {
    TaskQueue queue = {run, context, count, 0, 0, 0};
    Thread helpers[MAX_THREADS];
    int started = 0;
    for (; started + 1 < threads && started + 1 < count && started + 1 < MAX_THREADS; started++) {
        helpers[started] = (Thread){.run = help, .argument = &queue};
        if (!start_thread(&helpers[started])) break; /* the others do its share */
    }
    drain_tasks(&queue, 0);
    while (started) join_thread(&helpers[--started]);
}

/* Give way to other threads. Returns whether one took the core for long: a sign of a crowded machine. */
static inline int give_way(void) {
    double before = clock_seconds();
    yield_core();
    return clock_seconds() - before > LONG_WAIT;
}

#endif

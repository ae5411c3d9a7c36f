/* Numbered tasks on a few threads.
 *
 * Threads live for one call, so nothing survives a fork and nothing spins between calls. Tasks are
 * claimed in order, so a task may wait for an earlier one. */
#ifndef OPFCORE_PARALLEL_H
#define OPFCORE_PARALLEL_H

#include <pthread.h>

#define MAX_THREADS 16

typedef void (*Task)(void *context, int task, int thread);

typedef struct {
    Task run;
    void *context;
    int count, next_task, next_thread;
} TaskQueue;

static void *drain_tasks(void *argument) {
    TaskQueue *queue = argument;
    int thread = __atomic_fetch_add(&queue->next_thread, 1, __ATOMIC_RELAXED), task;
    while ((task = __atomic_fetch_add(&queue->next_task, 1, __ATOMIC_RELAXED)) < queue->count)
        queue->run(queue->context, task, thread);
    return 0;
}

static inline void run_tasks(Task run, void *context, int count, int threads) {
    TaskQueue queue = {run, context, count, 0, 0};
    pthread_t helpers[MAX_THREADS];
    int started = 0;
    /* If the system refuses a thread, the others do its share. */
    while (started + 1 < threads && started + 1 < count && started + 1 < MAX_THREADS &&
           pthread_create(&helpers[started], 0, drain_tasks, &queue) == 0)
        started++;
    drain_tasks(&queue);
    while (started) pthread_join(helpers[--started], 0);
}

#endif

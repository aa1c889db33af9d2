#include "support/threads.h"

#include <pthread.h>
#include <sched.h>
#include <time.h>

enum { SPINS_BEFORE_YIELDING = 2000 };
static const double IDLE_SECONDS = 3e-3; /* after which a worker ends */

typedef struct Job {
    void (*work)(void *);
    void *context;
    int workers_wanted;
    atomic_int workers_active;
    struct Job *next;
} Job;

/* Several solves may run at once, each with a job of its own. */
static struct {
    atomic_bool locked;
    Job *jobs;
    atomic_int workers_wanted; /* by all jobs */
    int idle_workers;          /* those that are still starting included */
} pool;

void idle(int *spins) {
    if (*spins < SPINS_BEFORE_YIELDING) ++*spins;
    else sched_yield();
}

static void lock(void) {
    for (int spins = 0; atomic_exchange(&pool.locked, true);) idle(&spins);
}

static void unlock(void) { pool.locked = false; }

static double seconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}

/* The next job that wants a worker, or NULL once this one has waited long enough to end. */
static Job *join_job(void) {
    double deadline = seconds() + IDLE_SECONDS;
    for (int spins = 0;; idle(&spins)) {
        bool expired = seconds() > deadline;
        if (!pool.workers_wanted && !expired) continue;
        lock();
        Job *job = pool.jobs;
        while (job && !job->workers_wanted) job = job->next;
        if (job) {
            job->workers_wanted--;
            pool.workers_wanted--;
            job->workers_active++;
        }
        if (job || expired) pool.idle_workers--;
        unlock();
        if (job || expired) return job;
    }
}

static void *worker(void *unused) {
    for (Job *job; (job = join_job());) {
        job->work(job->context);
        lock();
        pool.idle_workers++;
        unlock();
        job->workers_active--;
    }
    return unused;
}

#ifndef _WIN32
/* A child process has none of its parent's threads. */
static void forget_workers(void) { memset(&pool, 0, sizeof pool); }

__attribute__((constructor)) static void watch_forks(void) {
    pthread_atfork(NULL, NULL, forget_workers);
}
#endif

static bool start_worker(void) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, worker, NULL)) return false;
    pthread_detach(thread);
    return true;
}

static void submit(Job *job) {
    lock();
    job->next = pool.jobs;
    pool.jobs = job;
    pool.workers_wanted += job->workers_wanted;
    int missing = MAX(0, pool.workers_wanted - pool.idle_workers);
    pool.idle_workers += missing;
    unlock();
    while (missing && start_worker()) missing--;
    if (!missing) return;
    lock();
    pool.idle_workers -= missing;
    unlock();
}

/* Let no further worker join, and wait for those that have. */
static void finish(Job *job) {
    lock();
    Job **link = &pool.jobs;
    while (*link != job) link = &(*link)->next;
    *link = job->next;
    pool.workers_wanted -= job->workers_wanted;
    unlock();
    for (int spins = 0; job->workers_active;) idle(&spins);
}

void run_on_threads(int threads, void (*work)(void *), void *context) {
    Job job = {.work = work, .context = context, .workers_wanted = MIN(threads, MAX_THREADS) - 1};
    if (threads > 1) submit(&job);
    work(context);
    if (threads > 1) finish(&job);
}

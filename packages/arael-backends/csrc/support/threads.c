#include "support/threads.h"

#include <pthread.h>
#include <sched.h>
#include <time.h>

enum { SPINS_BEFORE_YIELDING = 2000 };
static const double AWAKE_SECONDS = 3e-3;

typedef struct Offer {
    void (*work)(void *);
    void *context;
    int seats;
    atomic_int working;
    struct Offer *next;
} Offer;

/* Several solves may run at once, each with an offer of its own. */
static struct {
    atomic_bool locked;
    Offer *offers;
    atomic_int seats; /* of all offers */
    int free_helpers; /* those that are still starting included */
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

/* A seat at the next offer, or NULL once the helper has waited long enough to end. */
static Offer *take_seat(void) {
    double deadline = seconds() + AWAKE_SECONDS;
    for (int spins = 0;; idle(&spins)) {
        bool expired = seconds() > deadline;
        if (!pool.seats && !expired) continue;
        lock();
        Offer *offer = pool.offers;
        while (offer && !offer->seats) offer = offer->next;
        if (offer) {
            offer->seats--;
            pool.seats--;
            offer->working++;
        }
        if (offer || expired) pool.free_helpers--;
        unlock();
        if (offer || expired) return offer;
    }
}

static void *help(void *unused) {
    for (Offer *offer; (offer = take_seat());) {
        offer->work(offer->context);
        lock();
        pool.free_helpers++;
        unlock();
        offer->working--;
    }
    return unused;
}

/* A child process has none of its parent's threads. */
static void forget_helpers(void) { memset(&pool, 0, sizeof pool); }

__attribute__((constructor)) static void watch_forks(void) {
    pthread_atfork(NULL, NULL, forget_helpers);
}

static bool start_helper(void) {
    pthread_t thread;
    if (pthread_create(&thread, NULL, help, NULL)) return false;
    pthread_detach(thread);
    return true;
}

static void post(Offer *offer) {
    lock();
    offer->next = pool.offers;
    pool.offers = offer;
    int seats = pool.seats += offer->seats, missing = MAX(0, seats - pool.free_helpers);
    pool.free_helpers += missing;
    unlock();
    while (missing && start_helper()) missing--;
    if (!missing) return;
    lock();
    pool.free_helpers -= missing;
    unlock();
}

static void withdraw(Offer *offer) {
    lock();
    Offer **link = &pool.offers;
    while (*link != offer) link = &(*link)->next;
    *link = offer->next;
    pool.seats -= offer->seats;
    unlock();
    for (int spins = 0; offer->working;) idle(&spins);
}

void run_on_threads(int threads, void (*work)(void *), void *context) {
    Offer offer = {.work = work, .context = context, .seats = MIN(threads, MAX_THREADS) - 1};
    if (threads > 1) post(&offer);
    work(context);
    if (threads > 1) withdraw(&offer);
}

/* A priority queue of vertices with constant-time operations: one list per key, newest first,
 * and a two-level bitmap of the lists in use. */
#pragma once

#include "support/arena.h"

enum { QUEUE_KEYS = 64 * 64 };

typedef struct {
    int next, previous;
    int slot; /* the key plus one; 0 when not queued */
} QueueLink;

typedef struct {
    QueueLink *link;
    uint64_t used_words, used[64];
    int head[QUEUE_KEYS]; /* meaningful only where the bitmap says so */
} Queue;

INLINE Queue *queue_new(Arena *arena, int count) {
    Queue *queue = NEW(arena, Queue, 1);
    queue->link = NEW(arena, QueueLink, count);
    return queue;
}

/* Does nothing if the vertex is not queued. */
INLINE void queue_remove(Queue *queue, int vertex) {
    QueueLink link = queue->link[vertex];
    if (!link.slot) return;
    unsigned key = (unsigned)link.slot - 1;
    queue->link[vertex].slot = 0;
    if (link.next != NONE) queue->link[link.next].previous = link.previous;
    if (link.previous != NONE) {
        queue->link[link.previous].next = link.next;
    } else if ((queue->head[key] = link.next) == NONE) {
        queue->used[key / 64] &= ~(UINT64_C(1) << key % 64);
        if (!queue->used[key / 64]) queue->used_words &= ~(UINT64_C(1) << key / 64);
    }
}

/* Insert a vertex, or move it to a new key. */
INLINE void queue_set(Queue *queue, int vertex, unsigned key) {
    queue_remove(queue, vertex);
    int next = queue->used[key / 64] >> key % 64 & 1 ? queue->head[key] : NONE;
    queue->link[vertex] = (QueueLink){next, NONE, (int)key + 1};
    if (next != NONE) queue->link[next].previous = vertex;
    queue->head[key] = vertex;
    queue->used[key / 64] |= UINT64_C(1) << key % 64;
    queue->used_words |= UINT64_C(1) << key / 64;
}

/* The vertex with the lowest key, or NONE. */
INLINE int queue_first(const Queue *queue) {
    if (!queue->used_words) return NONE;
    int word = __builtin_ctzll(queue->used_words);
    return queue->head[64 * word + __builtin_ctzll(queue->used[word])];
}

/* A sensor ring in shared memory, as reus's make-ring and open-ring use it.
 *
 * One process writes fixed-size samples and any number read them. Nobody waits for anybody, so any of
 * them may be killed. This header is all there is: C11 or C++ with GCC or Clang, on 64-bit Linux.
 *
 * Layout, version 1, little-endian:
 *
 *     0    "REUSRING"
 *     8    uint32 version
 *     12   uint32 element type: 1 double, 2 int64_t
 *     16   uint32 length: elements in a sample
 *     20   uint32 capacity: slots in the ring, at least 2
 *     64   uint64 count: the number of the latest sample. The first is 1. Its low half is a futex.
 *     128  the slots. Sample n is in slot n % capacity: a uint64 stamp, and then its elements.
 *
 * A stamp is 0 while its slot changes, and then n. A reader that sees n before and after copying has a
 * whole sample. The writer holds an exclusive flock on the file.
 */
#ifndef REUS_RING_H
#define REUS_RING_H

#ifndef _DEFAULT_SOURCE
#define _DEFAULT_SOURCE /* With -std=c11, include this header first. */
#endif

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/futex.h>
#include <stdint.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

#define REUS_RING_VERSION 1
#define REUS_RING_DOUBLE 1
#define REUS_RING_INT64 2

struct reus_ring_header {
    char magic[8];
    uint32_t version, type, length, capacity;
};

struct reus_ring {
    struct reus_ring_header shape;
    uint64_t *words;
    int lock;        /* The writer's descriptor, or -1 for a reader. */
    uint64_t seen;   /* The number of the sample last read. */
    uint64_t missed; /* How many samples were passed over to reach it. */
};

/* The size of the file, or 0 if no ring can have this header. */
static inline size_t reus_ring_size_(const struct reus_ring_header *shape) {
    uint64_t words = (uint64_t)shape->capacity * ((uint64_t)shape->length + 1) + 16;
    int is_valid = shape->version == REUS_RING_VERSION && shape->length >= 1 && shape->capacity >= 2 &&
                   (shape->type == REUS_RING_DOUBLE || shape->type == REUS_RING_INT64);
    return is_valid && words <= (UINT64_C(1) << 29) ? words * 8 : 0;
}

static inline uint64_t *reus_ring_slot_(const struct reus_ring *ring, uint64_t number) {
    return ring->words + 16 + number % ring->shape.capacity * ((uint64_t)ring->shape.length + 1);
}

static inline int reus_ring_fail_(int file, int error) {
    close(file);
    errno = error;
    return -1;
}

/* The number of the latest sample. */
static inline uint64_t reus_ring_count(const struct reus_ring *ring) {
    return __atomic_load_n(ring->words + 8, __ATOMIC_ACQUIRE);
}

static inline int reus_ring_map_(struct reus_ring *ring, int file, int protection) {
    struct stat status;
    if (pread(file, &ring->shape, sizeof ring->shape, 0) != sizeof ring->shape || fstat(file, &status) < 0)
        return reus_ring_fail_(file, EPROTO);
    size_t size = reus_ring_size_(&ring->shape);
    if (memcmp(ring->shape.magic, "REUSRING", 8) != 0 || size == 0 || (size_t)status.st_size < size)
        return reus_ring_fail_(file, EPROTO);
    void *memory = mmap(NULL, size, protection, MAP_SHARED, file, 0);
    if (memory == MAP_FAILED) return reus_ring_fail_(file, errno);
    ring->words = (uint64_t *)memory;
    ring->lock = file;
    ring->seen = reus_ring_count(ring);
    ring->missed = 0;
    return 0;
}

static inline void reus_ring_close(struct reus_ring *ring) {
    munmap(ring->words, reus_ring_size_(&ring->shape));
    if (ring->lock >= 0) close(ring->lock);
}

/* Becomes the writer of the ring at `path`, which is made if need be. Lisp's "imu" is "/dev/shm/imu".
 * Returns 0, or -1 with errno: EWOULDBLOCK if it has a writer, EPROTO if the file is something else. */
static inline int reus_ring_create(struct reus_ring *ring, const char *path, uint32_t type, uint32_t length,
                                   uint32_t capacity) {
    /* The whole magic comes last, so nobody takes a half-made ring for a ring. */
    struct reus_ring_header shape = {{'R', 'E', 'U', 'S', '-', '-', '-', '-'}, REUS_RING_VERSION, type, length, capacity};
    size_t size = reus_ring_size_(&shape);
    if (size == 0) return errno = EINVAL, -1;
    int file = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0666);
    if (file < 0) return -1;
    if (flock(file, LOCK_EX | LOCK_NB) < 0) return reus_ring_fail_(file, errno);
    char magic[8];
    ssize_t present = pread(file, magic, 8, 0);
    if (present == 0 || (present == 8 && memcmp(magic, shape.magic, 8) == 0)) {
        if (pwrite(file, &shape, sizeof shape, 0) < 0 || ftruncate(file, (off_t)size) < 0 ||
            pwrite(file, "REUSRING", 8, 0) < 0)
            return reus_ring_fail_(file, errno);
    }
    if (reus_ring_map_(ring, file, PROT_READ | PROT_WRITE) < 0) return -1;
    if (ring->shape.type == type && ring->shape.length == length && ring->shape.capacity == capacity) return 0;
    reus_ring_close(ring);
    return errno = EPROTO, -1;
}

/* Opens a ring to read, from the next sample on. Returns 0, or -1 with errno. */
static inline int reus_ring_open(struct reus_ring *ring, const char *path) {
    int file = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
    if (file < 0 || reus_ring_map_(ring, file, PROT_READ) < 0) return -1;
    close(file);
    ring->lock = -1;
    return 0;
}

/* Adds a sample of shape.length elements, and returns its number. One thread at a time may call it. */
static inline uint64_t reus_ring_write(struct reus_ring *ring, const void *sample) {
    uint64_t number = reus_ring_count(ring) + 1, *slot = reus_ring_slot_(ring, number);
    __atomic_store_n(slot, 0, __ATOMIC_RELEASE);
    __atomic_thread_fence(__ATOMIC_RELEASE);
    for (size_t index = 0; index < ring->shape.length; index++) {
        uint64_t bits;
        memcpy(&bits, (const char *)sample + 8 * index, 8);
        __atomic_store_n(slot + 1 + index, bits, __ATOMIC_RELAXED);
    }
    __atomic_store_n(slot, number, __ATOMIC_RELEASE);
    __atomic_store_n(ring->words + 8, number, __ATOMIC_RELEASE);
    syscall(SYS_futex, ring->words + 8, FUTEX_WAKE, INT_MAX, NULL, NULL, 0);
    return number;
}

static inline int reus_ring_copy_(struct reus_ring *ring, uint64_t number, void *sample) {
    const uint64_t *slot = reus_ring_slot_(ring, number);
    if (__atomic_load_n(slot, __ATOMIC_ACQUIRE) != number) return 0;
    for (size_t index = 0; index < ring->shape.length; index++) {
        uint64_t bits = __atomic_load_n(slot + 1 + index, __ATOMIC_RELAXED);
        memcpy((char *)sample + 8 * index, &bits, 8);
    }
    __atomic_thread_fence(__ATOMIC_ACQUIRE);
    if (__atomic_load_n(slot, __ATOMIC_ACQUIRE) != number) return 0;
    ring->missed = number > ring->seen ? number - ring->seen - 1 : 0;
    ring->seen = number;
    return 1;
}

/* Copies the oldest sample after the one last read, and returns its number. Returns 0 if there is none,
 * and then `sample` holds nothing of use. */
static inline uint64_t reus_ring_next(struct reus_ring *ring, void *sample) {
    uint64_t count = reus_ring_count(ring), number = ring->seen;
    if (count > number && count - number > ring->shape.capacity) number = count - ring->shape.capacity;
    while (number < count)
        if (reus_ring_copy_(ring, ++number, sample)) return number;
    return 0;
}

/* As reus_ring_next, for the latest sample. */
static inline uint64_t reus_ring_latest(struct reus_ring *ring, void *sample) {
    for (uint64_t tried = 0, count; (count = reus_ring_count(ring)) != tried && count != 0; tried = count)
        if (reus_ring_copy_(ring, count, sample)) return count;
    return 0;
}

/* Sleeps until there is an unread sample, a signal comes, or `timeout` passes. NULL is no timeout. */
static inline void reus_ring_wait(const struct reus_ring *ring, const struct timespec *timeout) {
    syscall(SYS_futex, ring->words + 8, FUTEX_WAIT, (uint32_t)ring->seen, timeout, NULL, 0);
}

#endif

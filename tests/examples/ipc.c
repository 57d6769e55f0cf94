/* The C side of the IPC benchmark.
 *
 *     ipc echo MECHANISM ROUNDS   sends back 64-byte messages
 *     ipc ask MECHANISM ROUNDS    sends them, and prints the microseconds of a round trip
 *     ipc poke ROUNDS             writes to the FIFO `there`, and prints the median delay of the handler
 *     ipc busy ROUNDS             computes, and handles SIGIO on that FIFO
 *
 * A mechanism is `fifo`, `socket`, or the key of a queue. Replies use the next key. A handler's first act
 * is to store 1 in the mapped file `flag`, so both kinds of handler are timed by the same clock.
 */
#define _GNU_SOURCE
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/msg.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <time.h>
#include <unistd.h>

static struct { long type; char text[64]; } message = {1, {0}};
static int in, out, is_queue;
static volatile char *flag;
static volatile sig_atomic_t handled;

static long must(long status) {
    if (status < 0) perror("ipc"), exit(1);
    return status;
}

static double microseconds(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * 1e6 + now.tv_nsec / 1e3;
}

static void put(void) { must(is_queue ? msgsnd(out, &message, 64, 0) : write(out, message.text, 64)); }
static void get(void) { must(is_queue ? msgrcv(in, &message, 64, 0, 0) : read(in, message.text, 64)); }

static void join(const char *mechanism, int is_echo) {
    if (!strcmp(mechanism, "socket")) {
        struct sockaddr_un address = {AF_UNIX, "link.sock"};
        in = must(socket(AF_UNIX, SOCK_STREAM, 0));
        if (is_echo) {
            unlink(address.sun_path);
            must(bind(in, (void *)&address, sizeof address));
            must(listen(in, 1));
            puts("ready"), fflush(stdout);
            in = must(accept(in, NULL, NULL));
        } else {
            must(connect(in, (void *)&address, sizeof address));
        }
        out = in;
        return;
    }
    if (is_echo) puts("ready"), fflush(stdout);
    is_queue = strcmp(mechanism, "fifo") != 0;
    int key = atoi(mechanism);
    int there = must(is_queue ? msgget(key, IPC_CREAT | 0600) : open("there", is_echo ? O_RDONLY : O_WRONLY));
    int back = must(is_queue ? msgget(key + 1, IPC_CREAT | 0600) : open("back", is_echo ? O_WRONLY : O_RDONLY));
    in = is_echo ? there : back;
    out = is_echo ? back : there;
}

static void on_input(int signal) {
    (void)signal;
    *flag = 1;
    get();
    handled++;
}

static int ascending(const void *a, const void *b) {
    return (*(double *)a > *(double *)b) - (*(double *)a < *(double *)b);
}

int main(int count, char **words) {
    int rounds = atoi(words[count - 1]);
    memset(message.text, 'x', 63);
    message.text[63] = '\n';
    if (count == 3) flag = mmap(NULL, 1, PROT_READ | PROT_WRITE, MAP_SHARED, must(open("flag", O_RDWR)), 0);
    if (!strcmp(words[1], "echo")) {
        join(words[2], 1);
        while (rounds-- > 0) get(), put();
        if (is_queue) getchar(), msgctl(in, IPC_RMID, NULL), msgctl(out, IPC_RMID, NULL);
    } else if (!strcmp(words[1], "ask")) {
        join(words[2], 0);
        double start = microseconds();
        for (int round = 0; round < rounds; round++) put(), get();
        printf("%f\n", (microseconds() - start) / rounds);
    } else if (!strcmp(words[1], "busy")) {
        signal(SIGIO, on_input);
        in = must(open("there", O_RDONLY));
        must(fcntl(in, F_SETOWN, getpid()));
        must(fcntl(in, F_SETFL, O_ASYNC));
        *flag = 1;
        while (handled < rounds) {}
    } else {
        double *delays = calloc(rounds, sizeof *delays);
        *flag = 0;
        puts("ready"), fflush(stdout);
        out = must(open("there", O_WRONLY));
        while (!*flag) {}
        for (int round = 0; round < rounds; round++) {
            for (double start = microseconds(); microseconds() - start < 200;) {}
            *flag = 0;
            double start = microseconds();
            put();
            while (!*flag) {}
            delays[round] = microseconds() - start;
        }
        qsort(delays, rounds, sizeof *delays, ascending);
        printf("%f\n", delays[rounds / 2]);
    }
    return 0;
}

/* The other end of each mechanism, in plain C: `peer MECHANISM ADDRESS`. It prints `ready` once it is.
 * Most send back each message that they get, in upper case. */
#include "reus_ring.h"

#include <ctype.h>
#include <netdb.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/msg.h>
#include <sys/socket.h>
#include <sys/un.h>

static long must(long status, const char *what) {
    if (status < 0) perror(what), exit(1);
    return status;
}

static void say(const char *word) {
    puts(word);
    fflush(stdout);
}

static void raise_case(char *text, long length) {
    while (length-- > 0) text[length] = (char)toupper(text[length]);
}

static void echo(int in, int out) {
    char text[256];
    for (long length; (length = read(in, text, sizeof text)) > 0;) {
        raise_case(text, length);
        must(write(out, text, (size_t)length), "write");
    }
}

static void queue(key_t key) {
    struct { long type; char text[256]; } message;
    int requests = must(msgget(key, 0), "msgget"), replies = must(msgget(key ^ 0x01000000, 0), "msgget");
    say("ready");
    for (long length; (length = msgrcv(requests, &message, sizeof message.text, 0, 0)) >= 0;) {
        raise_case(message.text, length);
        must(msgsnd(replies, &message, (size_t)length, 0), "msgsnd");
    }
}

/* Serves on `host`, or at a path if that starts with a dot, and prints the port. */
static void serve(const char *host, int kind) {
    struct sockaddr_un local = {.sun_family = AF_UNIX};
    struct addrinfo hint = {.ai_flags = AI_NUMERICHOST}, *found;
    struct addrinfo path = {.ai_family = AF_UNIX, .ai_addr = (void *)&local, .ai_addrlen = sizeof local};
    strncpy(local.sun_path, host, sizeof local.sun_path - 1);
    if (host[0] == '.') found = &path;
    else if (getaddrinfo(host, "0", &hint, &found) != 0) exit(1);
    int door = must(socket(found->ai_family, kind, 0), "socket");
    must(bind(door, found->ai_addr, found->ai_addrlen), "bind");
    if (kind == SOCK_STREAM) must(listen(door, 1), "listen");
    struct sockaddr_in6 address;
    socklen_t size = sizeof address;
    getsockname(door, (void *)&address, &size);
    printf("ready %d\n", ntohs(address.sin6_port));
    fflush(stdout);
    if (kind == SOCK_STREAM) {
        int client = must(accept(door, NULL, NULL), "accept");
        echo(client, client);
        return;
    }
    char text[256];
    size = sizeof address;
    long length = must(recvfrom(door, text, sizeof text, 0, (void *)&address, &size), "recvfrom");
    raise_case(text, length);
    must(sendto(door, text, (size_t)length, 0, (void *)&address, size), "sendto");
}

static void map(const char *path) {
    double *cells = mmap(NULL, 16, PROT_READ | PROT_WRITE, MAP_SHARED, must(open(path, O_RDWR), "open"), 0);
    cells[1] = 2 * cells[0];
    say("ready");
}

/* Writes samples whose elements all equal their number, as fast as it can, until it is killed. */
static void flood(const char *path) {
    struct reus_ring ring;
    double sample[64];
    must(reus_ring_create(&ring, path, REUS_RING_DOUBLE, 64, 4), "reus_ring_create");
    say("ready");
    for (;;) {
        for (int index = 0; index < 64; index++) sample[index] = (double)reus_ring_count(&ring) + 1;
        reus_ring_write(&ring, sample);
    }
}

static void follow(const char *path) {
    struct reus_ring ring;
    int64_t sample[2];
    must(reus_ring_open(&ring, path), "reus_ring_open");
    say("ready");
    getchar();
    reus_ring_next(&ring, sample);
    printf("(%ld %ld missed %lu)\n", sample[0], sample[1], ring.missed);
    reus_ring_latest(&ring, sample);
    printf("(%ld %ld missed %lu)\n", sample[0], sample[1], ring.missed);
    fflush(stdout);
    while (!reus_ring_next(&ring, sample)) reus_ring_wait(&ring, NULL);
    printf("(%ld %ld missed %lu)\n", sample[0], sample[1], ring.missed);
}

int main(int count, char **words) {
    if (count != 3) return 2;
    const char *mechanism = words[1], *address = words[2];
    if (!strcmp(mechanism, "queue")) queue(atoi(address));
    if (!strcmp(mechanism, "stream")) serve(address, SOCK_STREAM);
    if (!strcmp(mechanism, "datagram")) serve(address, SOCK_DGRAM);
    if (!strcmp(mechanism, "map")) map(address);
    if (!strcmp(mechanism, "flood")) flood(address);
    if (!strcmp(mechanism, "follow")) follow(address);
    return 0;
}

/* A driver that writes three made-up accelerations to a ring, a thousand times a second. */
#include "reus_ring.h"

#include <stdio.h>

int main(int count, char **words) {
    const char *path = count > 1 ? words[1] : "/dev/shm/imu";
    struct reus_ring ring;
    if (reus_ring_create(&ring, path, REUS_RING_DOUBLE, 3, 256) < 0) {
        perror(path);
        return 1;
    }
    puts("ready");
    fflush(stdout);
    for (long tick = 0;; tick++) {
        double sample[3] = {0.001 * (double)(tick % 1000), 0.0, 9.81};
        reus_ring_write(&ring, sample);
        usleep(1000);
    }
}

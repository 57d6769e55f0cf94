/* The reader's own driver, for the pages that assume one. */
double gain = 1.0;
static float torques[6];

void init(void) { gain = 1.0; }
void halt(void) { for (int joint = 0; joint < 6; joint++) torques[joint] = 0; }
void set_gain(double value) { gain = value; }
void set_torque(int joint, float torque) { torques[joint] = torque; }
float read_force(void) { return 0.25; }
void scale(double *numbers, int count, double factor) { while (count--) numbers[count] *= factor; }

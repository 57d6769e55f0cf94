/* The simulated arm. Joints are numbered 0 to 5. Units are radians, metres, seconds and newtons.
 *
 * A command with a bad argument changes nothing and returns -1, and a reading of a joint that does not
 * exist is NaN or -1. read_error then says why. */

enum joint_mode { POSITION_MODE, TORQUE_MODE, BRAKED };

void start_arm(void);
void stop_arm(void);
const char *read_error(void);
double read_time(void);

int joint_count(void);
float read_lower_limit(int joint);
float read_upper_limit(int joint);
float read_speed_limit(int joint);

float read_angle(int joint);
float read_velocity(int joint);
float read_torque(int joint);
float read_gravity_torque(int joint);
float read_goal(int joint);
int read_mode(int joint);
int read_moving(void);
float *read_angles(float angles[6]);
float *read_velocities(float velocities[6]);
const float *joint_angles(void);

void set_torque(int joint, float torque);
int set_angle(int joint, float angle);
int set_angles(const float angles[6]);
int set_mode(int joint, enum joint_mode mode);

float *read_tool(float position[3]);
float read_contact(void);
int set_table(float height);
int set_external_force(float x, float y, float z);

int set_gripper(float opening);
float read_gripper(void);
int read_holding(void);
int place_object(float x, float y, float z, float width);
float *read_object(float position[3]);

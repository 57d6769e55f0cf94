<?xml version="1.0"?>
<!-- The arm that vxwserv simulates. docs/simulated-arm.md has the same figures. -->
<robot name="simulated-arm">
  <link name="base"/>
  <link name="link0"/>
  <link name="link1"/>
  <link name="link2"/>
  <link name="link3"/>
  <link name="link4"/>
  <link name="link5"/>
  <link name="tool"/>
  <link name="left_finger"/>
  <link name="right_finger"/>
  <joint name="joint0" type="revolute">
    <parent link="base"/>
    <child link="link0"/>
    <origin xyz="0 0 0.10"/>
    <axis xyz="0 0 1"/>
    <limit lower="-3" upper="3" velocity="2" effort="60"/>
  </joint>
  <joint name="joint1" type="revolute">
    <parent link="link0"/>
    <child link="link1"/>
    <origin xyz="0 0 0.10"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2" upper="2" velocity="2" effort="60"/>
  </joint>
  <joint name="joint2" type="revolute">
    <parent link="link1"/>
    <child link="link2"/>
    <origin xyz="0 0 0.30"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2.5" upper="2.5" velocity="2" effort="60"/>
  </joint>
  <joint name="joint3" type="revolute">
    <parent link="link2"/>
    <child link="link3"/>
    <origin xyz="0.15 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-3" upper="3" velocity="3" effort="20"/>
  </joint>
  <joint name="joint4" type="revolute">
    <parent link="link3"/>
    <child link="link4"/>
    <origin xyz="0.10 0 0"/>
    <axis xyz="0 1 0"/>
    <limit lower="-2" upper="2" velocity="3" effort="20"/>
  </joint>
  <joint name="joint5" type="revolute">
    <parent link="link4"/>
    <child link="link5"/>
    <origin xyz="0.06 0 0"/>
    <axis xyz="1 0 0"/>
    <limit lower="-3" upper="3" velocity="3" effort="20"/>
  </joint>
  <joint name="tool_mount" type="fixed">
    <parent link="link5"/>
    <child link="tool"/>
    <origin xyz="0.08 0 0"/>
  </joint>
  <joint name="left_finger_mount" type="fixed">
    <parent link="link5"/>
    <child link="left_finger"/>
    <origin xyz="0.08 0.04 0"/>
  </joint>
  <joint name="right_finger_mount" type="fixed">
    <parent link="link5"/>
    <child link="right_finger"/>
    <origin xyz="0.08 -0.04 0"/>
  </joint>
</robot>

<?xml version="1.0" encoding="utf-8"?>
<!-- Written out by xacro from ${robot}.xacro. It has the untidy parts that published files have. -->
<robot name="sample" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <material name="grey"><color rgba="0.5 0.5 0.5"/></material>
  <link name="world"/>
  <joint name="mount" type="fixed">
    <parent link="world"/><child link="base_link"/><origin xyz="0 0 1" rpy="0 0 1.5707963267948966"/><axis xyz="0 0 0"/>
  </joint>
  <joint name="elbow" type="revolute">
    <parent link="upper"/><child link="fore"/><origin xyz=" 0.3  0 0 "/><axis xyz="0 0 2"/>
    <limit lower="0.0" upper="2.5" effort="10"/>
    <safety_controller soft_lower_limit="0"/>
  </joint>
  <link name="base_link">
    <visual><geometry><mesh filename="package://absent/$(arg name).dae"/></geometry><material/></visual>
    <collision><geometry/></collision>
    <inertial><mass value="1"/></inertial>
  </link>
  <link name="upper"/><link name="fore"/><link name="level"/><link name="Quill"/><link name="camera"/>
  <link name="left"/><link name="right"/>
  <joint name="shoulder" type="continuous">
    <parent link="base_link"/><child link="upper"/><axis xyz="0 0 1"/><limit effort="1" velocity="1.5"/>
  </joint>
  <joint name="leveller" type="continuous">
    <parent link="fore"/><child link="level"/><origin xyz="2e-1 0 0"/><axis xyz="0 0 1"/>
    <mimic joint="elbow" multiplier="-1"/>
  </joint>
  <joint name="lift" type="prismatic">
    <parent link="level"/><child link="Quill"/><axis xyz="0 0 -1"/>
    <limit lower="0.05" upper="0.2" effort="1" velocity="0.25"/>
  </joint>
  <joint name="camera_mount" type="fixed">
    <parent link="upper"/><child link="camera"/><origin rpy="0.1 0.2 0.3"/>
  </joint>
  <joint name="grip" type="prismatic">
    <parent link="Quill"/><child link="left"/><limit upper="0.04" effort="1" velocity="1"/>
  </joint>
  <joint name="other_grip" type="prismatic">
    <parent link="Quill"/><child link="right"/><limit lower="-0.05" effort="1" velocity="1"/>
    <mimic joint="grip" multiplier="-1" offset="-0.01"/>
  </joint>
  <transmission name="drive"><joint name="elbow"><hardwareInterface>Position</hardwareInterface></joint></transmission>
  <gazebo><sensor:camera name="eye"/><plugin><![CDATA[ <link> ]]></plugin></gazebo>
</robot>

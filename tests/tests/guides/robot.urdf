<!-- The reader's own robot, for the page that assumes one. -->
<robot name="two-links">
  <link name="base"/><link name="forearm"/><link name="flange"/>
  <joint name="elbow" type="continuous"><parent link="base"/><child link="forearm"/></joint>
  <joint name="wrist" type="continuous"><parent link="forearm"/><child link="flange"/><origin xyz="0 0 0.3"/></joint>
</robot>

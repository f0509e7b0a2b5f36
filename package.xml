<?xml version="1.0"?>
<package format="3">
  <name>cbf_safety_filter</name>
  <version>0.1.0</version>
  <description>A verified control barrier function safety filter for the Crazyflie and ROS 2</description>
  <!-- The format demands an address; the project has none yet. -->
  <maintainer email="maintainers@example.invalid">The cbf_safety_filter contributors</maintainer>
  <license>MIT</license>

  <exec_depend>cbf_safety_filter_msgs</exec_depend>
  <exec_depend>rclpy</exec_depend>

  <export>
    <build_type>ament_python</build_type>
  </export>
</package>

"""The mathematics. Knows no ROS, torch, cflib or flight log."""

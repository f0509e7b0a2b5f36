"""The mathematics and its files. Knows no ROS, torch, cflib or flight log."""

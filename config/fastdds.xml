<?xml version="1.0" encoding="UTF-8"?>
<!-- Receive over UDP only, even where ROS adds a shared-memory transport of its own accord. -->
<profiles xmlns="http://www.eprosima.com">
  <participant profile_name="udp_only" is_default_profile="true">
    <rtps>
      <defaultUnicastLocatorList>
        <locator><udpv4/></locator>
      </defaultUnicastLocatorList>
    </rtps>
  </participant>
</profiles>

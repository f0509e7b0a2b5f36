cmake_minimum_required(VERSION 3.22)
project(cbf_safety_filter_msgs)

# The ROS wheels lack the linters that the generated tests would need.
set(BUILD_TESTING OFF CACHE BOOL "")

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(std_msgs REQUIRED)

# rosidl takes an interface's namespace from its folder, hence "<base>:msg/<file>".
file(GLOB messages CONFIGURE_DEPENDS RELATIVE "${CMAKE_CURRENT_SOURCE_DIR}" "*.msg")
get_filename_component(base "${CMAKE_CURRENT_SOURCE_DIR}" DIRECTORY)
list(TRANSFORM messages PREPEND "${base}:msg/")
rosidl_generate_interfaces(${PROJECT_NAME} ${messages}
  DEPENDENCIES builtin_interfaces geometry_msgs std_msgs)

# The ROS wheels export include paths of the machine that built them, which CMake refuses.
get_directory_property(imported IMPORTED_TARGETS)
foreach(target IN LISTS imported)
  get_target_property(includes ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(includes MATCHES "/opt/python/cp")
    list(FILTER includes EXCLUDE REGEX "^/opt/python/cp")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${includes}")
  endif()
endforeach()

ament_export_dependencies(rosidl_default_runtime)
ament_package()

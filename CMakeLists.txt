cmake_minimum_required(VERSION 3.16)
project(monophysics_ros)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(builtin_interfaces REQUIRED)
find_package(geometry_msgs REQUIRED)
find_package(shape_msgs REQUIRED)
find_package(std_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Grasp.msg
  msg/Interval.msg
  msg/MaterialParameters.msg
  msg/ObjectForecast.msg
  msg/ObjectGrasp.msg
  msg/ObjectPhysics.msg
  msg/ObjectPick.msg
  msg/ObjectState.msg
  msg/ParticleTrajectory.msg
  srv/Combine.srv
  srv/LibraryAdd.srv
  srv/LibraryList.srv
  srv/LibraryRemove.srv
  srv/Outcome.srv
  srv/Pick.srv
  srv/PickByName.srv
  srv/Place.srv
  srv/Predict.srv
  srv/Squeeze.srv
  srv/Touch.srv
  DEPENDENCIES builtin_interfaces geometry_msgs shape_msgs std_msgs
)

# rosidl has made the Python package of this name, and ament_python_install_package would clash
# with it, so the node's modules go beside the generated ones. The source folder has no
# __init__.py, which also keeps it from hiding the built package in the checkout's root.
ament_get_python_install_dir(python_dir)
install(DIRECTORY monophysics_ros core/monophysics
  DESTINATION ${python_dir}
  PATTERN __pycache__ EXCLUDE
)
install(PROGRAMS scripts/estimator DESTINATION lib/${PROJECT_NAME})
install(DIRECTORY config examples launch sample
  DESTINATION share/${PROJECT_NAME}
  PATTERN __pycache__ EXCLUDE
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()

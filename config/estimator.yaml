# Every parameter of the estimator, at its default. Copy this file, keep what you change, and give
# it to the launch file as params_file:=FILE or to `monophysics estimate` as --config FILE.
#
# It follows from the settings' declarations. After changing those, run:
#   scripts/run python -m monophysics_ros.parameter_file > config/estimator.yaml

/**:
  ros__parameters:
    capture:
      # TF frame of the results, whose plane z = 0 is about the table. Empty: the root of the
      # camera's TF tree, and the table is wherever the object lands.
      ground_frame: ""
      # About how high the table is above the ground frame's z = 0, m. The fall corrects it. (a
      # number from -100 to 100)
      ground_height: 0.0
      # Image topic in a bag. Empty: its only colour or mono camera.
      image_topic: ""
      # CameraInfo topic in a bag. Empty: the one nearest to the image topic.
      camera_info_topic: ""
      # Topic of the object's masks. Empty: segment the images.
      mask_topic: ""
      # The camera's optical TF frame. Empty: the images' frame, or else CameraInfo's.
      camera_frame: ""
      # Whether the images are already rectified. auto: yes for a topic named image_rect*. (one of
      # auto, rectified, raw)
      rectified: "auto"
      # Longest time recorded after a fall is recognised, s. (a number from 0.2 to 10)
      clip_duration: 1.5
      # ROS calibration file (YAML), used in place of CameraInfo.
      calibration: ""
      # Horizontal field of view of a camera with no calibration, degrees. 0: 65 is assumed. (a
      # number from 0 to 170)
      field_of_view: 0.0
      # Height of the camera above the table, used in place of TF, m. 0: by TF or the fall. (a
      # number from 0 to 100)
      camera_height: 0.0
      # How far the camera looks down from level, degrees. Used where TF is not. (a number from -45
      # to 90)
      camera_pitch: 0.0
      # Rate at which a video or a folder of frames was filmed, Hz. 0: the video's own stamps. (a
      # number from 0 to 2000)
      frame_rate: 0.0
      # The camera's exposure time, s. Negative: measure it from the blur. (a number from -1 to 0.1)
      exposure: -1.0
      # A rolling shutter's time from the first row to the last, s. 0: a global shutter. Negative:
      # fit it. (a number from -1 to 0.1)
      readout: -1.0
      # Name of the frame on the table that a drop shows. The node publishes it; with no TF, the
      # results are in it.
      table_frame: "monophysics_table"
      # WrenchStamped topic of a wrist sensor, whose step at the release gives the mass. A fit.mass
      # or fit.density must agree with it. Empty: none.
      wrench_topic: ""

    fit:
      # quick: the first fit alone. standard: then refine it. paper: the paper's gradient steps.
      # (one of quick, standard, paper)
      preset: "standard"
      # The constitutive law. auto tells elastic from plastic. (one of auto, neo_hookean,
      # plasticine)
      material: "auto"
      # The object's density, kg/m^3. 0: unknown; without a mass, the values are for 1000, and the
      # intervals for any. (a number from 0 to 25000)
      density: 0.0
      # The object's mass, kg, instead of its density. It holds for the next object that is dropped,
      # and for no other. 0: unknown. (a number from 0 to 10000)
      mass: 0.0
      # Prediction past the clip's last frame, s. (a number from 0 to 30)
      horizon: 1.0
      # Longest time for one drop's fit, s; the best estimate so far is then the answer. 0: none. (a
      # number from 0 to 604800)
      time_budget: 0.0
      # Where to compute. auto takes a CUDA GPU for each stage that it was timed to do sooner. (one
      # of auto, cpu, cuda, vulkan)
      device: "auto"

    refine:
      # Gaussian PLY or mesh of the object, in any pose and size. Empty: shape from the video.
      shape: ""
      # The same, but only a guess, as an image-to-3D model makes one. The fit corrects it.
      rough_shape: ""
      # Checkout of SAM 3D Objects with its checkpoints, for the first shape. Empty: not used.
      sam3d_checkout: ""
      # The Python of SAM 3D Objects' own environment.
      sam3d_python: ""
      # Longest wait for SAM 3D Objects, s. (a number from 1 to 86400)
      sam3d_timeout: 900.0
      # Checkout of SEA-RAFT, for the refinement's optical flow. Empty: DIS flow.
      sea_raft_checkout: ""
      # SEA-RAFT's weights, a .pth or .safetensors file.
      sea_raft_weights: ""
      # The configuration of those weights, within the checkout.
      sea_raft_config: "config/eval/spring-M.json"
      # Gaussians in the refinement; at least 100 are used. 0: as many as the first fit has. (a
      # whole number from 0 to 200000)
      particles: 0
      # Gradient steps through the simulation. 0: the preset's. (a whole number from 0 to 100000)
      iterations: 0
      # Steps of the appearance stage. 0: the preset's. (a whole number from 0 to 1e+06)
      appearance_iterations: 0
      # Use the L1 loss between rendered opacity and mask.
      alpha_loss: true
      # Use the Sinkhorn loss on the position map.
      silhouette_loss: true
      # Use the optical flow's likelihood.
      flow_loss: true
      # Use the penalty on the spacing of neighbours.
      distribution_loss: true
      # Refine the geometry: particle positions, their volumes and their relocation.
      geometry: true
      # Refine the global scale, and with it the object's distance.
      scale: true

    node:
      # Replay this bag through the node instead of subscribing.
      bag: ""
      # Configure and activate at once. false: wait for a lifecycle manager.
      autostart: true
      # Also publish an answer from the first impact, while the object still moves.
      early_answer: true
      # Where each drop gets a folder. Empty: monophysics/NODE_NAME in ROS_HOME (~/.ros).
      output_dir: ""
      # The folder of named products. Empty: ~/.local/share/monophysics/library.
      library: ""
      # Size above which the node's oldest drop folders are deleted, GB. (a number from 0.001 to
      # 1e+06)
      disk_limit: 5.0
      # Drops that may wait for a quick fit, and for a refinement. (a whole number from 1 to 100)
      queue_length: 4
      # Frames that may wait while the machine is busy: the subscription's depth. (a whole number
      # from 1 to 10000)
      frame_buffer: 120
      # A worker that reports no progress for this long is restarted, s. (a number from 1 to 86400)
      hang_timeout: 300.0
      # A worker that uses more memory than this is restarted, GB. (a number from 0.01 to 10000)
      memory_limit: 8.0
      # How far quick fits give way to other programs, as for nice(1). Refinements: thrice that. (a
      # whole number from 0 to 19)
      niceness: 5

    grasp:
      # The gripper to command: franka_hand, robotiq_2f_85, robotiq_hand_e, onrobot_rg2,
      # schunk_wsg_50, or the path of your own profile. Empty: none.
      gripper: ""
      # With which the command is to hold the object. A higher one squeezes more. (a number from 0.5
      # to 0.99)
      probability: 0.95
      # Of the gripper while it carries the object, on top of gravity, m/s^2. (a number from 0 to
      # 1000)
      acceleration: 0.0

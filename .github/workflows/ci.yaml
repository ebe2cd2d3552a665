name: CI
on: [push, pull_request]

jobs:
  wheels:
    runs-on: ubuntu-24.04
    strategy:
      fail-fast: false
      matrix:
        extra: [ros, ros-jazzy]
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with: {python-version: '3.12'}
      - run: make test ROS_EXTRA=${{ matrix.extra }}

  colcon:
    runs-on: ubuntu-24.04
    strategy:
      fail-fast: false
      matrix:
        distribution: [humble, jazzy, kilted]
    container: ros:${{ matrix.distribution }}-ros-base
    defaults:
      run: {shell: bash}
    env:
      PIP_BREAK_SYSTEM_PACKAGES: '1'  # rosdep installs rosbags with pip.
    steps:
      - uses: actions/checkout@v4
        with: {path: src/kf_localization}
      - name: Install dependencies
        run: |
          apt-get update
          apt-get install -y python3-pip ros-${{ matrix.distribution }}-robot-localization
          rosdep update --rosdistro ${{ matrix.distribution }}
          rosdep install -y --from-paths src --ignore-src --rosdistro ${{ matrix.distribution }}
      - name: Build and test
        run: |
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          colcon build
          colcon test --event-handlers console_direct+ --return-code-on-test-failure

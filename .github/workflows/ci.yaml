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
      - run: make test test-long ROS_EXTRA=${{ matrix.extra }}

  colcon:
    runs-on: ubuntu-24.04
    strategy:
      fail-fast: false
      matrix:
        distribution: [humble, jazzy, kilted, lyrical]
    container: ros:${{ matrix.distribution }}-ros-base
    defaults:
      run: {shell: bash}
    steps:
      - uses: actions/checkout@v4
        with: {path: src/kf_localization}
      - name: Install dependencies as the README says
        run: |
          echo 'APT::Get::Assume-Yes "true";' > /etc/apt/apt.conf.d/90assume-yes
          export DEBIAN_FRONTEND=noninteractive
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          apt-get update
          rosdep update --rosdistro ${{ matrix.distribution }}
          rosdep install --from-paths src --ignore-src
      - name: Build and test with the declared packages alone
        run: |
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          colcon build
          colcon test --event-handlers console_direct+ --return-code-on-test-failure
      - name: Install what only the tests need
        run: |
          apt-get install python3-venv ros-${{ matrix.distribution }}-robot-localization
          python3 -m venv --system-site-packages /opt/bags
          # The distribution's message packages are compiled against its NumPy, so that must stay.
          /opt/bags/bin/pip install 'rosbags>=0.11' bokeh lz4 'backports.zstd; python_version < "3.14"' \
            "numpy==$(python3 -c 'import numpy; print(numpy.__version__)')"
      - name: Test with those too
        run: |
          source /opt/ros/${{ matrix.distribution }}/setup.bash
          export PYTHONPATH="$(echo /opt/bags/lib/python3*/site-packages):$PYTHONPATH"
          colcon test --event-handlers console_direct+ --return-code-on-test-failure

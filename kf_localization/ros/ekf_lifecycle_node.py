"""The localizer as a managed node, which a lifecycle manager brings up."""

from collections.abc import Callable
from typing import Any

from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from kf_localization.estimator.output import Estimate
from kf_localization.persistence.knowledge import load_knowledge
from kf_localization.ros.ekf_node import EkfNode
from kf_localization.ros.spinning import Pacer


class _Managed(LifecycleNode):  # type: ignore[misc]
    """Tells its owner of each state that it enters."""

    def __init__(self, enter: Callable[[str], None]) -> None:
        super().__init__('ekf_node')
        self._enter = enter

    def _into(self, state: str) -> Any:
        self._enter(state)
        return TransitionCallbackReturn.SUCCESS

    def on_configure(self, _: Any) -> Any:
        return self._into('inactive')

    def on_activate(self, _: Any) -> Any:
        return self._into('active')

    def on_deactivate(self, _: Any) -> Any:
        return self._into('inactive')

    def on_cleanup(self, _: Any) -> Any:
        return self._into('unconfigured')

    def on_shutdown(self, _: Any) -> Any:
        return self._into('finalized')


class EkfLifecycleNode(EkfNode):
    """Estimates once configured, so that `odom` misses no motion, and publishes while active."""

    def __init__(self, args: list[str], pacer: Pacer) -> None:
        self._lifecycle_state = 'unconfigured'
        super().__init__(args, pacer)

    def _make_node(self) -> Any:
        return _Managed(self._enter)

    def _enter(self, state: str) -> None:
        self._lifecycle_state = state
        self._log.info(f'the node is {state}')
        if state == 'unconfigured':
            if self._pipeline.settings.state_file:
                self._log.info(self._state.save(final=True)[1])
            settings, sensors = self._pipeline.settings, self._pipeline.sensors.values()
            self._pipeline.knowledge = load_knowledge(settings, sensors)
            self._pipeline.restart()

    @property
    def _is_running(self) -> bool:
        return super()._is_running and self._lifecycle_state in ('inactive', 'active')

    def _publish(self, stamp: int, estimate: Estimate) -> None:
        if self._lifecycle_state == 'active':
            super()._publish(stamp, estimate)


NODE = EkfLifecycleNode

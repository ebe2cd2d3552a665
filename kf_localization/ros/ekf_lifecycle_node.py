"""The localizer as a managed node, which a lifecycle manager brings up."""

import gc
import traceback
from collections.abc import Callable
from typing import Any

from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from kf_localization.common.errors import InputError, one_line
from kf_localization.parameters.schema import DRIVE
from kf_localization.ros.ekf_node import PERIOD, Estimation, warn_if_from_ll_is_missing
from kf_localization.ros.managed_parameters import ManagedParameters
from kf_localization.ros.parameters import given_values
from kf_localization.ros.spinning import Pacer

_TRANSITIONS = {
    1: 'configure',
    2: 'cleanup',
    3: 'activate',
    4: 'deactivate',
    5: 'shutdown from unconfigured',
    6: 'shutdown from inactive',
    7: 'shutdown from active',
}
"""By their ids in lifecycle_msgs/Transition."""


class _Managed(LifecycleNode):  # type: ignore[misc]
    """Has its owner do each transition, and answers one that fails with a reason in the log."""

    def __init__(
        self,
        configure: Callable[[], None],
        set_active: Callable[[bool], None],
        clean_up: Callable[[], None],
    ) -> None:
        super().__init__('ekf_node', allow_undeclared_parameters=True)
        self._configure, self._set_active, self._clean_up = configure, set_active, clean_up
        self._state_name = 'unconfigured'
        self._has_begun_transition = False
        (service,) = (each for each in self.services if each.srv_type.__name__ == 'ChangeState')
        self._change_state, service.callback = service.callback, self._on_change_state

    def on_configure(self, _: Any) -> Any:
        return self._attempt('configure', self._configure, 'inactive')

    def on_activate(self, _: Any) -> Any:
        return self._attempt('activate', lambda: self._set_active(True), 'active')

    def on_deactivate(self, _: Any) -> Any:
        return self._attempt('deactivate', lambda: self._set_active(False), 'inactive')

    def on_cleanup(self, _: Any) -> Any:
        return self._attempt('cleanup', self._clean_up, 'unconfigured')

    def on_shutdown(self, _: Any) -> Any:
        return self._attempt('shutdown', self._clean_up, 'finalized')

    def _attempt(self, transition: str, work: Callable[[], None], goal: str) -> Any:
        """Do a transition's work. rclpy would swallow an exception from it without a word."""
        self._has_begun_transition = True
        try:
            work()
        except InputError as error:
            reason = one_line(error)
        except Exception:
            reason = traceback.format_exc()
        else:
            self._state_name = goal
            self.get_logger().info(f'the node is {goal}')
            return TransitionCallbackReturn.SUCCESS
        self._state_name = 'unconfigured'
        self.get_logger().error(f'{transition} failed, and the node is unconfigured: {reason}')
        # Either leads to that state. A failure would lead back to the one whose filter is gone.
        if transition == 'configure':
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.ERROR

    def _on_change_state(self, request: Any, response: Any) -> Any:
        """Refuse a transition that the present state lacks. Up to Jazzy, rclpy raises for it."""
        self._has_begun_transition = False
        try:
            response = self._change_state(request, response)
        except RuntimeError:
            response.success = False
        if not self._has_begun_transition:
            asked = request.transition
            name = asked.label or _TRANSITIONS.get(asked.id, f'transition {asked.id}')
            self.get_logger().warning(f'{name} is refused, since the node is {self._state_name}')
        return response


class EkfLifecycleNode:
    """Estimates once configured, so that `odom` misses no motion, and publishes while active.

    Configuring is like starting the ordinary node, and cleaning up is like ending it.
    """

    period = PERIOD

    def __init__(self, args: list[str], pacer: Pacer) -> None:
        self._pacer = pacer
        self._estimation: Estimation | None = None
        self._lasting_entities: list[Any] = []
        """The topics and services that the node has while it is unconfigured."""
        self.node = node = _Managed(self._configure, self._set_active, self.close)
        given = given_values(node, args, DRIVE)
        self._parameters = ManagedParameters(node, given)
        warn_if_from_ll_is_missing(node, args)
        # A value that is neither true nor false is for configuring to explain.
        if given.get('autostart') in (None, False):
            node.get_logger().info(
                'the node is unconfigured; it waits for a lifecycle manager, since autostart is'
                ' not set'
            )
        elif node.trigger_configure() == TransitionCallbackReturn.SUCCESS:
            node.trigger_activate()

    def work(self) -> bool:
        """Do the periodic work, and go on."""
        if self._estimation:
            self._estimation.work()
        return True

    def between(self) -> float:
        """Do what cannot wait a period; return how soon to ask again, s."""
        return self._estimation.between() if self._estimation else self.period

    def close(self) -> None:
        """Save the state for the next start, and drop the filter with its topics and services."""
        if self._estimation:
            try:
                self._estimation.close()
            finally:
                self._drop_estimation()

    def _configure(self) -> None:
        settings = self._parameters.settings()
        node = self.node
        self._lasting_entities = [*node.subscriptions, *node.publishers, *node.services]
        try:
            self._parameters.hold(settings)
            self._estimation = Estimation(node, settings, self._pacer)
        except Exception:
            self._drop_estimation()
            raise
        self._set_active(False)

    def _set_active(self, is_active: bool) -> None:
        if self._estimation:
            self._estimation.is_publishing = is_active

    def _drop_estimation(self) -> None:
        node, self._estimation = self.node, None
        self._pacer.leader, self._pacer.followers, self._pacer.has_inputs = None, [], False
        for entities, destroy in (
            (node.subscriptions, node.destroy_subscription),
            (node.publishers, node.destroy_publisher),
            (node.services, node.destroy_service),
        ):
            for each in list(entities):
                if each not in self._lasting_entities:
                    destroy(each)
        self._parameters.release()
        gc.collect()  # The filter is full of cycles, and the node seldom collects by itself.


NODE = EkfLifecycleNode

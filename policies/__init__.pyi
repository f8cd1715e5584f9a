from .agents.policy import AgentPolicy as AgentPolicy
from .dp.policies import SDP as SDP
from .dp.policies import ApproximateDP as ApproximateDP
from .protocol import Policy as Policy
from .rs.receding import RecedingHorizon as RecedingHorizon
from .rs.static import StaticRS as StaticRS
from .rules.base_stock import BaseStock as BaseStock
from .rules.capped_base_stock import CappedBaseStock as CappedBaseStock

"""The result classes, how they are built, and all their wording."""

from robmeans.results.assemble import result_of
from robmeans.results.attrition import AttritionResult, attrition_result
from robmeans.results.call import Call, CutPoints
from robmeans.results.joined import table
from robmeans.results.placebo import PlaceboResult
from robmeans.results.power import PowerResult
from robmeans.results.rank_table import RankTable, critical_rank_table
from robmeans.results.sensitivity import SensitivityResult
from robmeans.results.stepdown import StepdownResult

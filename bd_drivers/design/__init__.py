"""From a board file's components to the datasheets' rules, and from a target to components."""

from bd_drivers.design.checker import check
from bd_drivers.design.designer import Proposal, design
from bd_drivers.design.draft import Target
from bd_drivers.design.report import Finding, Report, Unchecked, Value

__all__ = ["Finding", "Proposal", "Report", "Target", "Unchecked", "Value", "check", "design"]

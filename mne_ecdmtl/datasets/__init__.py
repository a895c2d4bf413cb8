"""A template head, with nothing to download."""

from ._head import TemplateHead, make_template_head

__all__ = ["TemplateHead", "make_template_head"]

"""Reading MutatingWebhookConfigurations."""

from chainsched.manifests.fields import Json


def webhooks_reach_pods(configuration: Json) -> bool:
    """Errs towards yes: selectors, conditions and operations are not looked at."""
    return any(
        resource.partition("/")[0] in ("pods", "*")
        for webhook in configuration.get("webhooks") or ()
        for rule in webhook.get("rules") or ()
        if not {"", "*"}.isdisjoint(rule.get("apiGroups") or ())
        for resource in rule.get("resources") or ()
    )

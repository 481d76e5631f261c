"""One model for items of any type, each predicted from all the others under any pattern of gaps."""
